"""Prune trials by their Pareto rank among those that reached the same rung. Optuna's pruners take one objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from raymotion.sweep.pareto import BASELINE_TRIAL, Bounds, costs, excesses, pareto_ranks


@dataclass
class Pruner:
    directions: dict[str, str]
    constraints: dict[str, Bounds]
    keep: float
    min_peers: int
    history: dict[int, dict[int, list[float]]] = field(default_factory=dict)
    """Intermediate values by rung, then by trial."""

    def intermediate_values(self, metrics: Mapping[str, float]) -> list[float]:
        """The objectives as costs, and the violation as one more, so that only a trial as plausible can outrank."""
        violation = sum(max(0.0, excess) for excess in excesses(metrics, self.constraints).values())
        return [*costs([metrics], self.directions)[0].tolist(), violation]

    def should_prune(self, trial: int, rung: int, metrics: Mapping[str, float]) -> bool:
        """Whether at least the share `keep` of the others have a better rank. The baseline always finishes."""
        values = self.history.setdefault(rung, {})
        values[trial] = self.intermediate_values(metrics)
        peers = [other for number, other in values.items() if number != trial]
        if trial == BASELINE_TRIAL or len(peers) < self.min_peers:
            return False
        ranks = pareto_ranks(np.array([values[trial], *peers]))
        return bool((ranks[1:] < ranks[0]).mean() >= self.keep)
