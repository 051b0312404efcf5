"""Trial records, constraints, Pareto fronts and hypervolume."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import moocore
import numpy as np
from pydantic import model_validator

from raymotion.settings import Settings

BASELINE_TRIAL = 0
"""It has the budget's own recipe, and shows what the search gained."""
TrialState = Literal["complete", "pruned", "failed"]


@dataclass(frozen=True)
class Trial:
    number: int
    state: TrialState
    params: dict[str, Any]
    metrics: dict[str, float] = field(default_factory=dict)
    """On the validation split. A pruned trial has those of its last rung."""
    violations: list[str] = field(default_factory=list)
    """The constraints that a complete trial breaks."""
    seconds: float = 0.0
    finished_at: float = 0.0
    """Seconds for which the sweep had run, over all its resumptions."""
    error: str | None = None
    trained: list[str] = field(default_factory=list)
    """The stages that this trial trained itself, and did not take from the cache."""
    cores: int = 1
    """The threads of all its workers."""

    @property
    def eligible(self) -> bool:
        return self.state == "complete" and not self.violations


class Bounds(Settings):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        return self

    def excess(self, value: float) -> float:
        """How far `value` lies outside: zero or less within the bounds."""
        over = -math.inf if self.max is None else value - self.max
        return over if self.min is None else max(over, self.min - value)


def excesses(metrics: Mapping[str, float], constraints: Mapping[str, Bounds]) -> dict[str, float]:
    return {name: bounds.excess(metrics[name]) for name, bounds in constraints.items()}


def cost_signs(directions: Mapping[str, str]) -> np.ndarray:
    """What to multiply each objective by, so that lower is better."""
    return np.array([-1.0 if direction == "maximize" else 1.0 for direction in directions.values()])


def costs(points: Sequence[Mapping[str, float]], directions: Mapping[str, str]) -> np.ndarray:
    """`[points, objectives]`, with signs such that lower is better."""
    values = np.array([[point[name] for name in directions] for point in points], dtype=float)
    return values.reshape(len(points), len(directions)) * cost_signs(directions)


def pareto_ranks(points: np.ndarray) -> np.ndarray:
    """0 for the points that nothing dominates, 1 for those that only they dominate, and so on."""
    # moocore wants two objectives or more, and a constant one changes no rank.
    return moocore.pareto_rank(np.pad(points, ((0, 0), (0, 1))))


def pareto_front(trials: Sequence[Trial], directions: Mapping[str, str]) -> list[Trial]:
    """The eligible trials that no other dominates, from the best in the last objective to the worst."""
    eligible = [trial for trial in trials if trial.eligible]
    if not eligible:
        return []
    points = costs([trial.metrics for trial in eligible], directions)
    ranks = pareto_ranks(points)
    return [eligible[row] for row in np.lexsort(points.T) if ranks[row] == 0]


def hypervolume(trials: Sequence[Trial], directions: Mapping[str, str], reference: Mapping[str, float]) -> float:
    """The volume between `reference` and the eligible trials. A trial that is no better than it adds nothing."""
    points = [trial.metrics for trial in trials if trial.eligible]
    if not points:
        return 0.0
    return float(moocore.hypervolume(costs(points, directions), ref=costs([reference], directions)[0]))
