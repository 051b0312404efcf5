"""A search space as the unit cube, in which distances between hyperparameters compare."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution


class UnitCube:
    """A range is one axis from 0 to 1, and a list of choices has an axis for each."""

    def __init__(self, space: Mapping[str, BaseDistribution]) -> None:
        self._space = space
        self._is_choice = np.concatenate(
            [[True] * len(d.choices) if isinstance(d, CategoricalDistribution) else [False] for d in space.values()]
        )

    def encode(self, params: Mapping[str, Any]) -> np.ndarray:
        row: list[float] = []
        for name, values in self._space.items():
            if isinstance(values, CategoricalDistribution):
                row += [axis == values.to_internal_repr(params[name]) for axis in range(len(values.choices))]
            else:
                assert isinstance(values, FloatDistribution | IntDistribution)
                low, high, own = map(math.log if values.log else float, (values.low, values.high, params[name]))
                row.append((own - low) / (high - low))
        return np.array(row, dtype=float)

    def decode(self, row: np.ndarray) -> dict[str, Any]:
        params: dict[str, Any] = {}
        axes = iter(row.tolist())
        for name, values in self._space.items():
            if isinstance(values, CategoricalDistribution):
                params[name] = values.choices[int(np.argmax([next(axes) for _ in values.choices]))]
            else:
                assert isinstance(values, FloatDistribution | IntDistribution)
                low = values.low
                high = values.high
                share = next(axes)
                value = low * (high / low) ** share if values.log else low + (high - low) * share
                value = min(high, max(low, value))
                params[name] = round(value) if isinstance(values, IntDistribution) else value
        return params

    def near(self, centres: np.ndarray, spread: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows around the centres. Choices get more noise, or the centre's would nearly always win."""
        noise = rng.standard_normal((count, centres.shape[1])) * np.where(self._is_choice, 4 * spread, spread)
        return centres[rng.integers(len(centres), size=count)] + noise
