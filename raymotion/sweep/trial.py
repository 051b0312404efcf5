"""One trial, as Ray Tune runs it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray
import ray.tune
import torch

from raymotion.cluster.mailbox import Mailbox
from raymotion.cluster.session import Session
from raymotion.data.corpus import Corpus
from raymotion.errors import DivergedError, summary
from raymotion.sweep.plan import Plan
from raymotion.training.job import Outcome, run_job
from raymotion.training.launch import SharedData, train_on_workers
from raymotion.training.monitor import Event, Monitor
from raymotion.training.team import Team

RESULT = "raymotion_result"


@dataclass(frozen=True)
class RungReached:
    rung: int
    epoch: int
    metrics: dict[str, float]
    standing: list[float]


@dataclass(frozen=True)
class Failure:
    reason: str
    seconds: float = 0.0
    diverged: bool = False


@dataclass(frozen=True)
class TrialRunner:
    plan: Plan
    data: SharedData
    session: Session
    mailbox: Mailbox
    referee: Any
    deadline: float

    def resources(self) -> ray.tune.PlacementGroupFactory:
        resources = self.session.resources
        # With several workers the trial only steers them. If it held a CPU too, a full machine would hang.
        return ray.tune.PlacementGroupFactory([resources.bundle if resources.workers == 1 else {"memory": 1e6}])

    def __call__(self, config: dict[str, Any]) -> dict[str, Any]:
        """A failure is a result like any other, so that the actor lives on for the next trial."""
        began = time.monotonic()
        result: Outcome | Failure
        try:
            result = self._train(config["number"], dict(config["params"]))
        except Exception as error:
            result = Failure(summary(error), time.monotonic() - began, isinstance(error, DivergedError))
        return {RESULT: result}

    def _train(self, number: int, params: dict[str, Any]) -> Outcome:
        job, resources = self.plan.job(number, params), self.session.resources
        monitor = _TrialMonitor(number, self.plan, self.mailbox, self.referee, self.deadline)
        if resources.workers > 1:
            return train_on_workers(job, self.data, self.session, monitor)
        torch.set_num_threads(resources.threads)
        corpus: Corpus = ray.get(self.data.corpus)
        return run_job(job, corpus, Team(torch.device("cuda" if resources.gpus else "cpu")), monitor)


@dataclass(frozen=True)
class _TrialMonitor(Monitor):
    number: int
    plan: Plan
    mailbox: Mailbox
    referee: Any
    deadline: float

    def tell(self, event: Event) -> None:
        self.mailbox.post((self.number, event))

    def out_of_time(self) -> bool:
        return time.time() > self.deadline

    def is_hopeless(self, epoch: int, epochs: int, score: Callable[[], dict[str, float]]) -> bool:
        rung = self.plan.space.stopping.epochs(epochs).get(epoch)
        if rung is None:
            return False
        metrics = score()
        standing = self.plan.standing(metrics)
        self.mailbox.post((self.number, RungReached(rung, epoch, metrics, standing)))
        return bool(ray.get(self.referee.should_stop.remote(self.number, rung, standing)))
