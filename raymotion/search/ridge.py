"""The default sampler: of some random candidates, the one that a ridge regression of the scores rates best.

A sweep has tens of noisy trials and ten parameters. That is enough to learn which way each one helps, and little more.
The parameters that do not matter stay random, so the search goes on exploring, and it seldom sits on a range's end.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from raymotion.search.ranges import nearest

CANDIDATES = 20
"""More would push even the parameters whose effects are only noise to their ends."""
ATTEMPTS = 10
NEAREST = 0.03
"""A candidate this near to a trial in every range would only repeat it."""
CURVATURE = 0.3
"""The size that a parameter's quadratic effect is expected to have, against its linear one."""
NOISE = 1.0
"""The variance of the scores' noise, against that of all the linear effects."""


def best_candidate(
    ranges: Mapping[str, BaseDistribution],
    scored: Sequence[Mapping[str, Any]],
    values: np.ndarray,
    running: Sequence[Mapping[str, Any]],
    seed: int,
) -> dict[str, Any]:
    """Choose the next trial. `values` are those of `scored`: they have unit variance, and higher is better."""
    tried = places_of(ranges, [*scored, *running])
    seen = _features(tried[: len(scored)], ranges)
    seen -= seen.mean(0)
    effects = np.linalg.solve(seen.T @ seen + NOISE * len(ranges) * np.eye(seen.shape[1]), seen.T @ values)
    for candidates in np.random.default_rng(seed).random((ATTEMPTS, CANDIDATES, len(ranges))):
        for places in candidates[np.argsort(-_features(candidates, ranges) @ effects)]:
            params = {name: _value_at(own, at) for (name, own), at in zip(ranges.items(), places, strict=True)}
            if abs(places_of(ranges, [params]) - tried).max(1).min() > NEAREST:
                return params
    return params  # All that the space has were tried.


def places_of(ranges: Mapping[str, BaseDistribution], trials: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Put each parameter on a scale from 0 to 1, on which a random trial is uniform: `[trials, parameters]`."""
    columns = []
    for name, values in ranges.items():
        own = [params[name] for params in trials]
        if isinstance(values, CategoricalDistribution):
            columns.append((np.array([values.choices.index(value) for value in own]) + 0.5) / len(values.choices))
        else:
            assert isinstance(values, FloatDistribution | IntDistribution)
            low, high = _ends(values)
            columns.append(((np.log(own) if values.log else np.array(own)) - low) / (high - low))
    return np.array(columns).T


def _value_at(values: BaseDistribution, place: float) -> Any:
    if isinstance(values, CategoricalDistribution):
        return values.choices[int(place * len(values.choices))]
    assert isinstance(values, FloatDistribution | IntDistribution)
    low, high = _ends(values)
    value = low + place * (high - low)
    return nearest(values, float(np.exp(value) if values.log else value))


def _ends(values: FloatDistribution | IntDistribution) -> np.ndarray:
    """Each of a stepped range's values gets a whole step, the first and the last too."""
    ends = np.array([values.low, values.high]) + np.array([-0.5, 0.5]) * (values.step or 0)
    return np.log(ends) if values.log else ends


def _features(places: np.ndarray, ranges: Mapping[str, BaseDistribution]) -> np.ndarray:
    """Give a line and a parabola for each range, and a column for each choice. Uniform places give unit variances."""
    columns = []
    for own, values in zip(places.T, ranges.values(), strict=True):
        if isinstance(values, CategoricalDistribution):
            count = len(values.choices)
            columns += [(own * count).astype(int) == choice for choice in range(count)]
        else:
            columns += [12**0.5 * (own - 0.5), CURVATURE * 180**0.5 * (own - 0.5) ** 2]
    return np.array(columns, dtype=float).T
