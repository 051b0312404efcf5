"""The default sampler: Bayesian optimisation of the front's hypervolume, made for a dozen trials.

It differs from Optuna's GPSampler in what matters at that size. It measures hypervolume from the sweep's own reference
point, models every score on a log scale with a linear trend, starts near the recipe, counts all the points of a
trial's diversity range, and learns from pruned and failed trials too.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import moocore
import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from raymotion.sweep.pareto import Trial, cost_signs, costs, pareto_ranks
from raymotion.sweep.plan import Plan
from raymotion.training.job import RUNG_PLACES

RUNG_KEY, MACHINE_FAULT_KEY = "rung ", "machine fault"
"""User attributes of a trial. One that failed through its machine is no evidence about its hyperparameters."""
CANDIDATES, ROUNDS, CENTRES, DRAWS = 160, 4, 8, 24
NEAR_RECIPE, STEP = 0.25, 0.2
"""Standard deviations, as shares of each range."""
FIT_KERNEL_FROM = 24
"""With fewer trials, fitted length scales would only follow the noise."""


def intermediate_values(trial: FrozenTrial) -> dict[int, list[list[float]]]:
    """What `Pruner.intermediate_values` gave at each rung that the trial reached. Version 1 had one point, unnested."""
    notes = {key.removeprefix(RUNG_KEY): values for key, values in trial.user_attrs.items() if key.startswith(RUNG_KEY)}
    return {int(rung): np.atleast_2d(values).tolist() for rung, values in notes.items()}


class HypervolumeSampler(optuna.samplers.RandomSampler):
    def __init__(self, plan: Plan, reference: Mapping[str, float], seed: int) -> None:
        super().__init__(seed)
        self._plan, self._random, self._signs = plan, np.random.default_rng(seed), cost_signs(plan.directions)
        self._reference = costs([reference], plan.directions)[0]

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: values for name, values in self._plan.distributions.items() if not values.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        trials = [other for other in study.get_trials(False) if search_space.keys() <= other.params.keys()]
        if not search_space or not trials:
            return {}
        cube = _UnitCube(search_space)
        # The last of the fixed trials has the space's `start` values, or else the recipe's.
        recipe = cube.encode(trials[: len(self._plan.fixed_trials)][-1].params)
        trials = [other for other in trials if MACHINE_FAULT_KEY not in other.user_attrs]
        finished = [other for other in trials if other.state.is_finished()]
        complete = [other for other in finished if other.state == TrialState.COMPLETE]
        if len(complete) < self._plan.space.startup_trials:
            nearby = [cube.decode(row) for row in cube.near(recipe[None], NEAR_RECIPE, CENTRES, self._random)]
            return min(nearby, key=lambda params: any(params.items() <= other.params.items() for other in trials))

        seen = np.array([cube.encode(other.params) for other in finished])
        scores = np.array([observed_scores(other, complete, self._plan) for other in finished])
        running = np.reshape([cube.encode(t.params) for t in trials if not t.state.is_finished()], (-1, len(recipe)))
        model, tried = _Surrogate(seen, scores, self._random), np.concatenate([seen, running])
        known = np.concatenate([scores, model.predict(running)[0]]) if len(running) else scores
        # The best of a first round of candidates are the centres of the next.
        drawn = [
            cube.near(np.concatenate([recipe[None], self._leaders(seen, scores)]), STEP, CANDIDATES, self._random),
            self._random.random((CANDIDATES // 2, len(recipe))),
        ]
        for _ in range(ROUNDS):
            candidates = np.unique([cube.encode(cube.decode(row)) for row in np.concatenate(drawn)], axis=0)
            draws = model.predict(candidates)[1]
            # The recipe is a prior belief about where to look, and it fades as trials come in.
            belief = np.exp(-np.square(candidates - recipe).sum(1) / len(finished))
            is_new = ~(candidates[:, None] == tried).all(2).any(1)
            # Where nothing promises a gain, the candidate most likely to be feasible is taken.
            keys = [self._random.random(len(is_new)), self._feasible(draws).mean((0, 2))]
            best = candidates[np.lexsort([*keys, belief * self._gains(known, draws), is_new])[-CENTRES:]]
            drawn = [best, cube.near(best, STEP, CANDIDATES, self._random)]
        return cube.decode(best[-1])

    def _gains(self, known: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Each candidate's expected improvement of the hypervolume of the `known` scores."""
        front, reference = self._costs(known)[self._feasible(known)], self._reference
        if len(front) and not (front < reference).all(1).any():  # No point counts yet, so measure from the worst.
            reference = np.maximum(reference, front.max(0) + 0.1 * np.ptp(front, axis=0) + 1e-9)
        front = front[pareto_ranks(front) == 0] if len(front) else front
        values, gains = self._costs(draws), np.zeros(draws.shape[:2])
        useful = self._feasible(draws) & (values < reference).all(-1) & ~(front <= values[..., None, :]).all(-1).any(-1)
        volume = moocore.Hypervolume(ref=reference)
        before = volume(front) if len(front) else 0.0
        for draw, candidate in np.argwhere(useful.any(-1)):
            gains[draw, candidate] = (
                volume(np.concatenate([front, values[draw, candidate, useful[draw, candidate]]])) - before
            )
        return gains.mean(0)

    def _leaders(self, seen: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The trial behind each point of the front, or all of them while there is none."""
        feasible = self._feasible(scores)
        return (
            seen[np.nonzero(feasible)[0][pareto_ranks(self._costs(scores)[feasible]) == 0]] if feasible.any() else seen
        )

    def _costs(self, scores: np.ndarray) -> np.ndarray:
        return scores[..., : len(self._signs)] * self._signs

    def _feasible(self, scores: np.ndarray) -> np.ndarray:
        watched, inside = self._plan.space.watched, np.ones(scores.shape[:-1], dtype=bool)
        for name, bounds in self._plan.space.constraints.items():
            values = scores[..., watched.index(name)]
            inside &= (bounds.min is None or values >= bounds.min) & (bounds.max is None or values <= bounds.max)
        return inside


class _Surrogate:
    """One Gaussian process for `scores [trials, points, metrics]`, over the unit cube."""

    def __init__(self, seen: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        size, self._shape = seen.shape[1], scores.shape[1:]
        trend = kernels.ConstantKernel(8 / size, (1e-2, 1e2)) * kernels.DotProduct(0.5, "fixed")
        bend = kernels.Matern(np.full(size, 0.4 * size**0.5), (0.1, 30), nu=2.5)
        self._model = GaussianProcessRegressor(
            trend + kernels.ConstantKernel(0.3, (1e-2, 1e1)) * bend + kernels.WhiteKernel(0.03, (1e-3, 1)),
            optimizer="fmin_l_bfgs_b" if len(seen) >= FIT_KERNEL_FROM else None,
            normalize_y=True,
        )
        # arcsinh is a logarithm that also takes zero and negative values.
        self._unit = 0.1 * np.median(abs(scores), axis=(0, 1)) + 1e-9
        with warnings.catch_warnings(action="ignore"):
            self._model.fit(seen - 0.5, np.arcsinh(scores / self._unit).reshape(len(seen), -1))
        # A trial's points share their luck. Draws come in opposite pairs.
        luck = rng.standard_normal((DRAWS // 2, 1, 1, scores.shape[2]))
        self._luck = np.concatenate([luck, -luck])

    def predict(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected scores, and `[DRAWS, rows, points, metrics]` of possible ones."""
        mean, deviation = (v.reshape(-1, *self._shape) for v in self._model.predict(rows - 0.5, return_std=True))
        return self._unit * np.sinh(mean), self._unit * np.sinh((mean + self._luck * deviation).clip(-50, 50))


def observed_scores(trial: FrozenTrial, complete: Sequence[FrozenTrial], plan: Plan) -> np.ndarray:
    """`[points, watched metrics]`. They are imputed for a trial that did not complete, so that it is not tried again.

    A pruned trial gains what complete trials gained after its last rung. A failed one equals the worst of them.
    """
    signs, count = cost_signs(plan.directions), len(RUNG_PLACES) if plan.recipe.diversity_range else 1

    def recorded(other: FrozenTrial) -> np.ndarray:
        points = [
            point for point in Trial(**other.user_attrs["record"]).points if point.diversity in (None, *RUNG_PLACES)
        ]
        return np.resize(
            [[point.metrics[name] for name in plan.space.watched] for point in points], (count, len(plan.space.watched))
        )

    if trial.state == TrialState.COMPLETE:
        return recorded(trial)
    finals = np.array([recorded(other) for other in complete])
    if trial.state == TrialState.FAIL or not (own := intermediate_values(trial)):
        worse = np.ones(len(plan.space.watched))
        for name, bounds in plan.space.constraints.items():
            worse[plan.space.watched.index(name)] = -1 if bounds.max is None else 1
        worse[: len(signs)] = signs
        return worse * (worse * finals).max(0)
    scores, rungs = recorded(trial), [intermediate_values(other).get(max(own)) for other in complete]
    pairs = [
        (final[:, : len(signs)], np.array(early)[:, :-1]) for final, early in zip(finals, rungs, strict=True) if early
    ]
    scores[:, : len(signs)] += np.mean([final - signs * early for final, early in pairs] or [0], axis=0)
    return scores


class _UnitCube:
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
        params, axes = dict[str, Any](), iter(row.tolist())
        for name, values in self._space.items():
            if isinstance(values, CategoricalDistribution):
                params[name] = values.choices[int(np.argmax([next(axes) for _ in values.choices]))]
            else:
                assert isinstance(values, FloatDistribution | IntDistribution)
                low, high, share = values.low, values.high, next(axes)
                value = min(high, max(low, low * (high / low) ** share if values.log else low + (high - low) * share))
                params[name] = round(value) if isinstance(values, IntDistribution) else value
        return params

    def near(self, centres: np.ndarray, spread: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Choices get more noise, or the centre's would nearly always win."""
        noise = rng.standard_normal((count, centres.shape[1])) * np.where(self._is_choice, 4 * spread, spread)
        return centres[rng.integers(len(centres), size=count)] + noise
