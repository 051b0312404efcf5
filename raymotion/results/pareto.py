"""Constraints, Pareto fronts and hypervolume."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from raymotion.results.point import Notes, Point
from raymotion.settings import Settings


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


def broken_bounds(seeds: Sequence[Point], constraints: Mapping[str, Bounds]) -> Notes:
    """Write the notes for a label, such as `limb_stretch 12.97 is beyond its bound of 10 in 1 of 3 seeds`."""
    notes = []
    for name, bounds in constraints.items():
        beyond = [
            seed.metrics[name] for seed in seeds if name in seed.metrics and bounds.excess(seed.metrics[name]) > 0
        ]
        if beyond:
            worst = max(beyond, key=bounds.excess)
            bound = bounds.max if bounds.max is not None and worst > bounds.max else bounds.min
            count = f" in {len(beyond)} of {len(seeds)} seeds" if len(seeds) > 1 else ""
            notes.append(f"{name} {worst:.4g} is beyond its bound of {bound:g}{count}")
    return tuple(notes)


def dominates(first: Point, second: Point, directions: Mapping[str, str]) -> bool:
    ours, theirs = costs([first.metrics, second.metrics], directions)
    return bool((ours <= theirs).all() and (ours < theirs).any())


def cost_signs(directions: Mapping[str, str]) -> np.ndarray:
    """What to multiply each objective by, so that lower is better."""
    return np.array([-1.0 if direction == "maximize" else 1.0 for direction in directions.values()])


def costs(points: Sequence[Mapping[str, float]], directions: Mapping[str, str]) -> np.ndarray:
    """`[points, objectives]`, with signs such that lower is better."""
    values = np.array([[point[name] for name in directions] for point in points], dtype=float)
    return values.reshape(len(points), len(directions)) * cost_signs(directions)


def pareto_front(points: Sequence[Point], directions: Mapping[str, str]) -> list[Point]:
    """The feasible points that no other dominates, from the best in the last objective to the worst."""
    feasible = [point for point in points if point.feasible]
    if not feasible:
        return []
    values = costs([point.metrics for point in feasible], directions)
    front = []
    left = np.lexsort(values.T)
    while len(left):  # In this order, nothing dominates the first.
        first, left = left[0], left[1:]
        front.append(feasible[first])
        left = left[~((values[first] <= values[left]).all(1) & (values[first] < values[left]).any(1))]
    return front


def hypervolume(points: Sequence[Point], directions: Mapping[str, str], reference: Mapping[str, float]) -> float:
    """The volume between `reference` and the feasible points. A point that is no better than it adds nothing."""
    import moocore  # Only a sweep needs it.

    scores = [point.metrics for point in points if point.feasible]
    if not scores:
        return 0.0
    return float(moocore.hypervolume(costs(scores, directions), ref=costs([reference], directions)[0]))


def broken_by(point: Point, constraints: Mapping[str, Bounds]) -> list[str]:
    """Name the constraints that a point is known to break."""
    return [name for name, own in constraints.items() if name in point.metrics and own.excess(point.metrics[name]) > 0]
