"""Prune trials by their Pareto rank among those that reached the same rung. Optuna's pruners take one objective."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from raymotion.evaluation.point import Point
from raymotion.sweep.pareto import Bounds, costs, excesses, pareto_ranks
from raymotion.sweep.trial import BASELINE_TRIAL


@dataclass
class Pruner:
    directions: dict[str, str]
    constraints: dict[str, Bounds]
    keep: float
    min_peers: int
    history: dict[int, dict[int, list[list[float]]]] = field(default_factory=dict)
    """Intermediate values by rung, then by trial, then by point."""

    def intermediate_values(self, points: Sequence[Point]) -> list[list[float]]:
        """The objectives as costs, and the violation as one more, so that only a point as plausible can outrank."""
        scores = [point.metrics for point in points]
        violations = [sum(max(0.0, by) for by in excesses(metrics, self.constraints).values()) for metrics in scores]
        return np.column_stack([costs(scores, self.directions), violations]).tolist()

    def should_prune(self, trial: int, rung: int, points: Sequence[Point]) -> bool:
        """Whether at least the share `keep` of the others have a better best point. The baseline always finishes."""
        values = self.history.setdefault(rung, {})
        values[trial] = self.intermediate_values(points)
        if trial == BASELINE_TRIAL or len(values) <= self.min_peers:
            return False
        ranks = pareto_ranks(np.concatenate(list(values.values())))
        owners = np.repeat(list(values), [len(own) for own in values.values()])
        best = {number: ranks[owners == number].min() for number in values}
        return bool(np.mean([rank < best[trial] for number, rank in best.items() if number != trial]) >= self.keep)
