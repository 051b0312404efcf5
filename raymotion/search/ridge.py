"""The default sampler: of many random candidates, the one that a ridge regression of the scores rates best.

A sweep has tens of noisy trials and ten parameters. That is enough to learn which way each one helps, and little more.
The parameters that do not matter stay random, so the search goes on exploring, and it seldom sits on a range's end.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial, TrialState

from raymotion.search.ranges import nearest

CANDIDATES = 200
NEAREST = 0.03
"""A candidate this near to a trial in every range would only repeat it."""
CURVATURE = 0.3
"""The size that a parameter's quadratic effect is expected to have, against its linear one."""
NOISE = 1.0
"""The variance of the scores' noise, against that of all the linear effects."""


class RidgeSampler(RandomSampler):
    """Takes a study whose values have unit variance, and are maximised."""

    def __init__(self, ranges: Mapping[str, BaseDistribution], seed: int) -> None:
        super().__init__(seed)
        self._ranges = dict(ranges)
        self._draws = np.random.default_rng(seed)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: values for name, values in self._ranges.items() if not values.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        scored = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if not (scored and search_space):
            return {}
        seen = _features(places_of(search_space, [each.params for each in scored]), search_space)
        mean = seen.mean(0)
        seen -= mean
        values = np.array([each.value for each in scored])
        effects = np.linalg.solve(seen.T @ seen + NOISE * len(search_space) * np.eye(len(mean)), seen.T @ values)
        candidates = self._draws.random((CANDIDATES, len(search_space)))
        tried = places_of(search_space, [each.params for each in study.get_trials(deepcopy=False) if each.params])
        for places in candidates[np.argsort(-_features(candidates, search_space) @ effects)]:
            params = {name: _value_at(own, at) for (name, own), at in zip(search_space.items(), places, strict=True)}
            if abs(places_of(search_space, [params]) - tried).max(1).min() > NEAREST:
                return params
        return {}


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
