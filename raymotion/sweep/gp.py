"""The default sampler: Bayesian optimisation of the front's hypervolume, made for a dozen trials.

It differs from Optuna's GPSampler in what matters at that size. It measures hypervolume from the sweep's own reference
point, models every score on a log scale with a linear trend, starts near the recipe, counts all the points of a
trial's diversity range, and learns from pruned and failed trials too.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import moocore
import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from raymotion.sweep.attributes import MACHINE_FAULT_KEY, intermediate_values, recorded_trial
from raymotion.sweep.pareto import cost_signs, costs, pareto_ranks
from raymotion.sweep.plan import Plan
from raymotion.sweep.unit_cube import UnitCube
from raymotion.training.job import RUNG_PLACES

CANDIDATES = 160
ROUNDS = 4
CENTRES = 8
"""The best candidates of one round, around which the next is drawn."""
DRAWS = 24
NEAR_RECIPE = 0.25
STEP = 0.2
"""Both are standard deviations, as shares of each range."""
FIT_KERNEL_FROM = 24
"""With fewer trials, fitted length scales would only follow the noise."""


class HypervolumeSampler(optuna.samplers.RandomSampler):
    def __init__(self, plan: Plan, reference: Mapping[str, float], seed: int) -> None:
        super().__init__(seed)
        self._plan = plan
        self._random = np.random.default_rng(seed)
        self._signs = cost_signs(plan.directions)
        self._reference = costs([reference], plan.directions)[0]

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: values for name, values in self._plan.distributions.items() if not values.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        trials = [other for other in study.get_trials(False) if search_space.keys() <= other.params.keys()]
        if not search_space or not trials:
            return {}
        cube = UnitCube(search_space)
        # The last of the fixed trials has the space's `start` values, or else the recipe's.
        fixed_trials = trials[: len(self._plan.fixed_trials)]
        recipe = cube.encode(fixed_trials[-1].params)
        trials = [other for other in trials if MACHINE_FAULT_KEY not in other.user_attrs]
        complete = [other for other in trials if other.state == TrialState.COMPLETE]
        if len(complete) < self._plan.space.startup_trials:
            return self._near_the_recipe(cube, recipe, trials)
        return self._most_promising(cube, recipe, trials, complete)

    def _near_the_recipe(self, cube: UnitCube, recipe: np.ndarray, trials: list[FrozenTrial]) -> dict[str, Any]:
        """Draw hyperparameters near the recipe's, and prefer some that were not tried yet."""
        nearby = [cube.decode(row) for row in cube.near(recipe[None], NEAR_RECIPE, CENTRES, self._random)]
        for params in nearby:
            if not any(params.items() <= other.params.items() for other in trials):
                return params
        return nearby[0]

    def _most_promising(
        self, cube: UnitCube, recipe: np.ndarray, trials: list[FrozenTrial], complete: list[FrozenTrial]
    ) -> dict[str, Any]:
        """Search for the hyperparameters that are expected to add the most hypervolume."""
        finished = [other for other in trials if other.state.is_finished()]
        seen = np.array([cube.encode(other.params) for other in finished])
        scores = np.array([observed_scores(other, complete, self._plan) for other in finished])
        model = _Surrogate(seen, scores, self._random)

        # Running trials count with their predicted scores, so that they are not suggested again.
        running = [cube.encode(other.params) for other in trials if not other.state.is_finished()]
        tried = np.array([*seen, *running])
        known = scores
        if running:
            predicted, _ = model.predict(np.array(running))
            known = np.concatenate([scores, predicted])

        centres = np.concatenate([recipe[None], self._leaders(seen, scores)])
        drawn = [
            cube.near(centres, STEP, CANDIDATES, self._random),
            self._random.random((CANDIDATES // 2, len(recipe))),
        ]
        for _round in range(ROUNDS):
            candidates = np.unique([cube.encode(cube.decode(row)) for row in np.concatenate(drawn)], axis=0)
            _, draws = model.predict(candidates)
            is_new = ~(candidates[:, None] == tried).all(2).any(1)
            # The recipe is a prior belief about where to look, and it fades as trials come in.
            belief = np.exp(-np.square(candidates - recipe).sum(1) / len(finished))
            expected_gain = belief * self._gains(known, draws)
            chance_of_feasible = self._feasible(draws).mean((0, 2))
            tie_break = self._random.random(len(candidates))
            order = _ranked(is_new, expected_gain, chance_of_feasible, tie_break)
            best = candidates[order[-CENTRES:]]
            drawn = [best, cube.near(best, STEP, CANDIDATES, self._random)]
        return cube.decode(best[-1])

    def _gains(self, known: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Give each candidate's expected improvement of the hypervolume of the `known` scores."""
        front = self._costs(known)[self._feasible(known)]
        reference = self._reference
        if len(front):
            if not (front < reference).all(1).any():  # No point counts yet, so measure from the worst.
                beyond_worst = front.max(0) + 0.1 * np.ptp(front, axis=0) + 1e-9
                reference = np.maximum(reference, beyond_worst)
            front = front[pareto_ranks(front) == 0]

        values = self._costs(draws)
        within_reference = (values < reference).all(-1)
        dominated = (front <= values[..., None, :]).all(-1).any(-1)
        useful = self._feasible(draws) & within_reference & ~dominated

        volume = moocore.Hypervolume(ref=reference)
        before = volume(front) if len(front) else 0.0
        gains = np.zeros(draws.shape[:2])
        for draw, candidate in np.argwhere(useful.any(-1)):
            added = values[draw, candidate, useful[draw, candidate]]
            gains[draw, candidate] = volume(np.concatenate([front, added])) - before
        return gains.mean(0)

    def _leaders(self, seen: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Give the trial behind each point of the front, or all of them while there is none."""
        feasible = self._feasible(scores)
        if not feasible.any():
            return seen
        trial_of_point, _ = np.nonzero(feasible)
        on_front = pareto_ranks(self._costs(scores)[feasible]) == 0
        return seen[trial_of_point[on_front]]

    def _costs(self, scores: np.ndarray) -> np.ndarray:
        return scores[..., : len(self._signs)] * self._signs

    def _feasible(self, scores: np.ndarray) -> np.ndarray:
        watched = self._plan.space.watched
        inside = np.ones(scores.shape[:-1], dtype=bool)
        for name, bounds in self._plan.space.constraints.items():
            values = scores[..., watched.index(name)]
            inside &= (bounds.min is None or values >= bounds.min) & (bounds.max is None or values <= bounds.max)
        return inside


class _Surrogate:
    """One Gaussian process for `scores [trials, points, metrics]`, over the unit cube."""

    def __init__(self, seen: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        size = seen.shape[1]
        self._shape = scores.shape[1:]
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
        mean, deviation = self._model.predict(rows - 0.5, return_std=True)
        mean = mean.reshape(-1, *self._shape)
        deviation = deviation.reshape(-1, *self._shape)
        draws = (mean + self._luck * deviation).clip(-50, 50)
        return self._unit * np.sinh(mean), self._unit * np.sinh(draws)


def _ranked(*criteria: np.ndarray) -> np.ndarray:
    """Order rows from worst to best by the first criterion, and break its ties by the next."""
    return np.lexsort(criteria[::-1])


def observed_scores(trial: FrozenTrial, complete: Sequence[FrozenTrial], plan: Plan) -> np.ndarray:
    """Give the `[points, metrics]` that the surrogate learns from a trial, so that it is not suggested again.

    A pruned trial gains what complete trials gained after its last rung. A failed one equals the worst of them.
    """
    scores_of = partial(_recorded_scores, plan=plan)
    if trial.state == TrialState.COMPLETE:
        return scores_of(trial)
    finals = np.array([scores_of(other) for other in complete])
    reached = intermediate_values(trial)
    if trial.state == TrialState.FAIL or not reached:
        return _worst(finals, plan)

    signs = cost_signs(plan.directions)
    objectives = slice(len(signs))
    later_gains = []
    for other, final in zip(complete, finals, strict=True):
        at_rung = intermediate_values(other).get(max(reached))
        if at_rung:
            early = signs * np.array(at_rung)[:, objectives]
            later_gains.append(final[:, objectives] - early)
    scores = scores_of(trial)
    if later_gains:
        scores[:, objectives] += np.mean(later_gains, axis=0)
    return scores


def _recorded_scores(trial: FrozenTrial, plan: Plan) -> np.ndarray:
    """Give the watched metrics at the places that pruned and complete trials both have."""
    watched = plan.space.watched
    points = [point for point in recorded_trial(trial).points if point.diversity in (None, *RUNG_PLACES)]
    places = len(RUNG_PLACES) if plan.recipe.diversity_range else 1
    return np.resize([[point.metrics[name] for name in watched] for point in points], (places, len(watched)))


def _worst(finals: np.ndarray, plan: Plan) -> np.ndarray:
    """Give the worst value over trials of each objective and constraint."""
    watched = plan.space.watched
    worse = np.ones(len(watched))
    for name, bounds in plan.space.constraints.items():
        worse[watched.index(name)] = -1 if bounds.max is None else 1
    worse[: len(plan.directions)] = cost_signs(plan.directions)
    return worse * (worse * finals).max(0)
