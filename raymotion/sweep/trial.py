"""How a trial reports its rungs, and learns that it should stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray

from raymotion.sweep.plan import Plan
from raymotion.sweep.pruner import RungReached
from raymotion.training.remote_job import Posting


@dataclass(frozen=True)
class TrialMonitor(Posting):
    plan: Plan
    referee: Any

    def is_hopeless(self, epoch: int, epochs: int, score: Callable[[], dict[str, float]]) -> bool:
        rung = self.plan.space.stopping.epochs(epochs).get(epoch)
        if rung is None:
            return False
        metrics = score()
        standing = self.plan.standing(metrics)
        self.tell(RungReached(rung, epoch, metrics, standing))
        return bool(ray.get(self.referee.should_prune.remote(self.number, rung, standing)))
