"""A search space as the unit cube, in which distances between hyperparameters compare."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from raymotion.sweep.space import is_number, nearest


class UnitCube:
    """A range is one axis from 0 to 1, and so is a list of numbers. Other lists of choices have an axis for each."""

    def __init__(self, space: Mapping[str, BaseDistribution]) -> None:
        self._space = space
        self._is_choice = np.concatenate(
            [[True] * len(_unordered(values)) or [False] for values in space.values()], dtype=bool
        )

    def encode(self, params: Mapping[str, Any]) -> np.ndarray:
        row: list[float] = []
        for name, values in self._space.items():
            own = nearest(values, params[name])
            if _unordered(values):
                row += [choice == own for choice in _unordered(values)]
            elif isinstance(values, CategoricalDistribution):
                row.append(_in_order(values).index(own) / (len(values.choices) - 1))
            else:
                assert isinstance(values, FloatDistribution | IntDistribution)
                low, high, own = map(math.log if values.log else float, (values.low, values.high, own))
                row.append((own - low) / (high - low))
        return np.array(row, dtype=float)

    def decode(self, row: np.ndarray) -> dict[str, Any]:
        params: dict[str, Any] = {}
        axes = iter(row.tolist())
        for name, values in self._space.items():
            if choices := _unordered(values):
                params[name] = choices[int(np.argmax([next(axes) for _ in choices]))]
                continue
            share = min(1.0, max(0.0, next(axes)))
            if isinstance(values, CategoricalDistribution):
                params[name] = _in_order(values)[round(share * (len(values.choices) - 1))]
            else:
                assert isinstance(values, FloatDistribution | IntDistribution)
                low = values.low
                high = values.high
                value = low * (high / low) ** share if values.log else low + (high - low) * share
                value = min(high, max(low, value))
                params[name] = round(value) if isinstance(values, IntDistribution) else value
        return params

    def near(self, centres: np.ndarray, spread: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows around the centres. Choices get more noise, or the centre's would nearly always win."""
        noise = rng.standard_normal((count, centres.shape[1])) * np.where(self._is_choice, 4 * spread, spread)
        return centres[rng.integers(len(centres), size=count)] + noise


def _unordered(values: BaseDistribution) -> list[Any]:
    """List a distribution's choices, unless it is a range or they are all numbers."""
    if isinstance(values, CategoricalDistribution) and not all(map(is_number, values.choices)):
        return list(values.choices)
    return []


def _in_order(values: CategoricalDistribution) -> list[Any]:
    numbers: list[Any] = list(values.choices)
    return sorted(numbers)
