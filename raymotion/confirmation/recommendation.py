"""The one point to publish. Its validation scores must clear each bar by more than a new seed is likely to cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from raymotion.data.corpus import Corpus
from raymotion.evaluation.point import Point
from raymotion.evaluation.published import papers_for
from raymotion.sweep.pareto import Bounds
from raymotion.sweep.plan import Plan

MARGIN = 0.1
"""Nearly two standard deviations of the gap in APD between one seed and the mean of three others."""
TIED = 0.01
"""The share of the best ADE that validation cannot tell apart."""
NEAR_BEST = 0.05
"""The share of the best ADE that more diversity may cost."""


@dataclass(frozen=True)
class Goal:
    apd: float | None = None
    """Of the method's paper, on this benchmark."""
    constraints: Mapping[str, Bounds] = field(default_factory=dict)

    @classmethod
    def of(cls, plan: Plan, corpus: Corpus) -> Self:
        own = [paper for paper in papers_for(corpus, plan.samples) if paper.method == plan.method]
        return cls(own[0].scores(corpus.spec.benchmark)["apd"] if own else None, plan.space.constraints)

    def has_room(self, point: Point) -> bool:
        """Whether the point would keep to the constraints if its scores moved by the margin."""
        return all(
            bounds.excess(point.metrics[name] * factor) <= 0
            for name, bounds in self.constraints.items()
            for factor in (1 - MARGIN, 1 + MARGIN)
        )


def most_diverse_near_best(points: Sequence[Point], tolerance: float = NEAR_BEST) -> Point:
    """Give the most diverse point whose ADE is within `tolerance` of the best, preferring natural ones."""
    bound = (1 + tolerance) * min(point.metrics["ade"] for point in points)
    near = [point for point in points if point.metrics["ade"] <= bound]
    return max(near, key=lambda point: (point.is_natural, point.metrics["apd"]))


def recommended(feasible: Sequence[Point], goal: Goal) -> Point:
    """The most accurate point with clearly more than the paper's APD, or the most diverse if none has that.

    Without a paper it is the best natural point.
    """
    safe = [point for point in feasible if goal.has_room(point)] or feasible
    if goal.apd is None:
        return most_diverse_near_best([point for point in safe if point.is_natural] or safe)
    if clear := [point for point in safe if point.metrics["apd"] >= (1 + MARGIN) * goal.apd]:
        return most_diverse_near_best(clear, TIED)
    return max(safe, key=lambda point: point.metrics["apd"])
