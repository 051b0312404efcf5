"""How the windows' values become one score."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from raymotion.evaluation.classifier import frechet_distance

VALUE = "value"
"""The name of a formula's values if it gives only one kind."""


@dataclass(frozen=True)
class Means:
    """One metric's values, summed by take, under some weighting of the takes."""

    sums: Mapping[str, np.ndarray]
    counts: np.ndarray
    actions: np.ndarray
    weights: np.ndarray

    @property
    def windows(self) -> float:
        return float(self.weights @ self.counts)

    def of(self, name: str = VALUE) -> np.ndarray:
        return np.tensordot(self.weights, self.sums[name], 1) / self.windows

    def by_action(self) -> list[Self]:
        """Give the same for each action that has a window."""
        masks = [self.actions == action for action in np.unique(self.actions)]
        each = [replace(self, weights=np.where(mask, self.weights, 0)) for mask in masks]
        return [means for means in each if means.windows]


def mean_over_windows(means: Means) -> float:
    return float(means.of())


def mean_over_actions(means: Means) -> float:
    return float(np.mean([action.of() for action in means.by_action()]))


def cumulative_motion_gap(means: Means) -> float:
    """Compute CMD: `Σ (T−t) |M(t) − M̄|` for each action, weighted by its windows."""
    actions = means.by_action()
    gaps = []
    for action in actions:
        steps = action.of("predicted")
        frames_left = np.arange(len(steps), 0, -1)
        gaps.append(frames_left @ np.abs(steps - action.of("true")))
    return float(np.average(gaps, weights=[action.windows for action in actions]))


def frechet(means: Means) -> float:
    real = means.of("real mean"), means.of("real moment")
    predicted = means.of("predicted mean"), means.of("predicted moment")
    return frechet_distance(real, predicted)
