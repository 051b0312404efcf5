"""How much a user would want a model, as one number for each way of weighing the objectives.

A model's utility is that of its best point: the weighted sum of the logarithms of the objectives, less a penalty for
every bound that the point breaks. Samplers and rungs take turns among the weightings, and so cover the front.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from raymotion.results.pareto import Bounds, cost_signs
from raymotion.results.point import DIVERSITY_SETTINGS, RUNG_SETTINGS, Point

DIVERSITY_WEIGHT = 0.25
"""APD differs between models several times as much as errors do."""
EMPHASIS = 3
LASTING = {"apd": 0.25, "pose_outliers": 0.0, "limb_stretch": 0.25}
"""The share of a short trial's shortfall or excess that is expected to outlast the rest of its steering."""
PRIOR_SHORTFALL = 0.2
"""APD's share is learned from the complete trials. The one above counts as a trial that was this far short."""
ROOM = 0.9
"""The penalty begins this far inside a bound, because scores move from seed to seed."""


@dataclass(frozen=True)
class Utility:
    directions: Mapping[str, str]
    bounds: Mapping[str, Bounds]
    reference: Mapping[str, float]
    """The objectives' worst values, which give their scales."""
    target: float | None = None
    """An APD to reach. It is then a lower bound, and no objective."""

    @cached_property
    def metrics(self) -> list[str]:
        return list({**self.directions, **self.bounds} | ({"apd": None} if self.target else {}))

    @cached_property
    def weightings(self) -> np.ndarray:
        """`[weightings, objectives]`: an even one, and then one that stresses each objective, from the last."""
        even = np.array([DIVERSITY_WEIGHT if name.startswith("apd") else 1.0 for name in self.directions])
        even *= [not (self.target and name == "apd") for name in self.directions]
        if np.count_nonzero(even) <= 1:
            return even[None]
        stressed = (even * (1 + (EMPHASIS - 1) * np.eye(len(even))))[even > 0][::-1]
        weightings = np.concatenate([even[None], stressed])
        return weightings / weightings.sum(1, keepdims=True)

    def logarithms(self, points: Sequence[Point]) -> np.ndarray | None:
        """Give `[settings, metrics]` at the settings that rungs have, or None if a metric is missing."""
        kept = [point for point in points if point.diversity is None]
        kept = kept or [point for point in points if point.diversity in RUNG_SETTINGS]
        if not kept or any(name not in point.metrics for point in kept for name in self.metrics):
            return None
        return self._logged(np.array([[point.metrics[name] for name in self.metrics] for point in kept]))

    def at_the_end(self, early: np.ndarray, complete: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Predict the final `logarithms` of trials at a rung, from the complete trials' at that rung and at their ends.

        Each gains what those gained. With a target, steering also moves it towards every bound. How much of a
        shortfall in APD remains differs between methods, from none to most.
        """
        before, after = np.reshape(complete, (-1, 2, *early.shape[-2:])).swapaxes(0, 1)
        gain = (after - before).sum(0) / max(1, len(complete))
        if not self.target:
            return np.asarray(early + gain)
        lowest, highest = self._limits
        lasting = np.array([LASTING.get(name, 1.0) for name in self.metrics])
        apd = self.metrics.index("apd")
        gain[:, apd] = np.minimum(gain[:, apd], 0)  # A rise is in the share.
        was_short, is_short = ((lowest - each)[..., apd].clip(0).sum() for each in (before + gain, after))
        lasting[apd] = min(1, (is_short + lasting[apd] * PRIOR_SHORTFALL) / (was_short + PRIOR_SHORTFALL))
        within = (early + gain).clip(lowest, highest)
        return np.asarray(within + lasting * (early + gain - within))

    def stored(self, logarithms: np.ndarray) -> list[dict[str, Any]]:
        """Undo `logarithms`, as the fields of points."""
        settings = RUNG_SETTINGS if len(logarithms) > 1 else [None]
        rows = (self._units * np.sinh(logarithms)).tolist()
        return [
            {"diversity": setting, "metrics": dict(zip(self.metrics, row, strict=True))}
            for setting, row in zip(settings, rows, strict=True)
        ]

    def of_models(self, logarithms: np.ndarray) -> np.ndarray:
        """Turn `[..., settings, metrics]` into `[..., weightings]`. The settings between a rung's are interpolated."""
        if logarithms.shape[-2] == len(RUNG_SETTINGS):
            between = np.array(
                [np.interp(DIVERSITY_SETTINGS, RUNG_SETTINGS, row) for row in np.eye(len(RUNG_SETTINGS))]
            )
            logarithms = between.T @ logarithms
        return self._of_points(logarithms).max(-2)

    def of_point(self, point: Point) -> float:
        """Rate one point under the even weighting."""
        return float(self._of_points(self._logged(np.array([point.metrics[name] for name in self.metrics])))[0])

    def ranking(self, logarithms: Mapping[int, np.ndarray]) -> list[int]:
        """Order trials from the best. Each weighting in turn takes its favourite of those that are left."""
        numbers = sorted(logarithms)
        left = dict(zip(numbers, self.of_models(np.array([logarithms[each] for each in numbers])), strict=True))
        order: list[int] = []
        while left:
            turn = len(order) % len(self.weightings)
            order.append(max(left, key=lambda number: left[number][turn]))
            del left[order[-1]]
        return order

    def _of_points(self, logarithms: np.ndarray) -> np.ndarray:
        gains = -cost_signs(self.directions) * logarithms[..., : len(self.directions)]
        lowest, highest = self._limits
        excess = np.maximum(logarithms - highest, 0) + np.maximum(lowest - logarithms, 0)
        return gains @ self.weightings.T - excess.sum(-1, keepdims=True)

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        lowest = np.full(len(self.metrics), -np.inf)
        highest = np.full(len(self.metrics), np.inf)
        for name, bounds in self.bounds.items():
            index = self.metrics.index(name)
            if bounds.min is not None:
                lowest[index] = bounds.min + (1 - ROOM) * abs(bounds.min)
            if bounds.max is not None:
                highest[index] = bounds.max - (1 - ROOM) * abs(bounds.max)
        if self.target:
            lowest[self.metrics.index("apd")] = max(lowest[self.metrics.index("apd")], self.target)
        return self._logged(lowest), self._logged(highest)

    def _logged(self, values: np.ndarray) -> np.ndarray:
        """Apply arcsinh, a logarithm that also takes zero. It is linear below each metric's unit."""
        return np.arcsinh(values / self._units)

    @cached_property
    def _units(self) -> np.ndarray:
        units = []
        for name in self.metrics:
            if name in self.directions:
                unit = 0.02 * abs(self.reference[name])
            elif name not in self.bounds:
                unit = 0.0
            else:
                unit = 0.3 * abs(self.bounds[name].max or self.bounds[name].min or 0)
            units.append(unit or 0.01)
        return np.array(units)
