"""A stand-in for training, fitted to the trials that `record_trials.py` has recorded."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import spearmanr
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import Ridge

from raymotion.results.point import Point
from raymotion.results.utility import Utility
from raymotion.search.plan import Plan
from raymotion.search.ridge import places_of

Params = Mapping[str, Any]

WILDEST = 0.04
"""This share of each metric's values is clipped at either end, or it would rule the fit."""


class Surrogate:
    """A Gaussian process of every metric at each rung and at the end, and a linear model of each job's log time.

    All outputs share one kernel. With one each, they overfit apart, and the rungs agree less than the real ones do.
    A trial's noise is the leave-one-out residuals of a recorded trial, which keeps their shape and correlations.
    """

    def __init__(self, plan: Plan, utility: Utility, trials: Sequence[Mapping[str, Any]]) -> None:
        self._plan = plan
        self._utility = utility
        scored = [trial for trial in trials if trial["curve"]]
        self.shares = [job["share"] for job in scored[0]["curve"]]
        inputs = self._inputs([trial["params"] for trial in scored])
        recorded = np.array([[utility.logarithms([Point(job)]) for job in trial["curve"]] for trial in scored])
        clipped = recorded.clip(*np.quantile(recorded, [WILDEST, 1 - WILDEST], axis=0))
        self._model = _fitted(inputs, clipped.reshape(len(scored), -1))
        residuals = clipped.std(0) * _left_out_residuals(self._model).reshape(clipped.shape)
        self._noise = residuals - residuals.mean(0)
        self.fit = self._agreement(clipped[:, -1] - residuals[:, -1], recorded[:, -1])
        """The rank correlation of its leave-one-out predictions with the final utilities."""
        self.rung_fit = self._agreement(utility.at_the_end(recorded[:, 0], []), recorded[:, -1])
        """That of the recorded trials' first rungs."""
        seconds = np.log([[job["seconds"] for job in trial["curve"]] for trial in scored])
        self._seconds = Ridge().fit(inputs, np.minimum(seconds, np.quantile(seconds, 0.9, axis=0)))

    def expected(self, trials: Sequence[Params]) -> np.ndarray:
        """Give each trial's final utility, as the mean over the noise."""
        ends = self._means(self._inputs(trials))[:, None, -1] + self._noise[:, -1]
        return np.asarray(self._utility.of_models(ends)[..., 0].mean(1))

    def run(self, params: Params, rng: np.random.Generator) -> dict[float, tuple[Point, float]]:
        """Give one trial's scores and seconds, by the share of training at which each job ends."""
        inputs = self._inputs([params])
        curve = self._means(inputs)[0] + rng.choice(self._noise)
        points = [Point(**self._utility.stored(logarithms)[0]) for logarithms in curve]
        seconds = np.exp(self._seconds.predict(inputs)[0])
        return dict(zip(self.shares, zip(points, seconds.tolist(), strict=True), strict=True))

    def _means(self, inputs: np.ndarray) -> np.ndarray:
        return np.reshape(self._model.predict(inputs), (len(inputs), *self._noise.shape[1:]))

    def _agreement(self, predicted: np.ndarray, final: np.ndarray) -> float:
        return float(spearmanr(*(self._utility.of_models(each)[:, 0] for each in (predicted, final))).statistic)

    def _inputs(self, trials: Sequence[Params]) -> np.ndarray:
        return places_of(self._plan.distributions, [self._plan.within_ranges(params) for params in trials])


def _fitted(inputs: np.ndarray, values: np.ndarray) -> GaussianProcessRegressor:
    smooth = ConstantKernel(1, (0.1, 10)) * Matern(np.full(inputs.shape[1], 1.5), (0.3, 30), nu=2.5)
    model = GaussianProcessRegressor(smooth + WhiteKernel(0.2, (0.03, 2)), normalize_y=True, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # A parameter that does not matter ends at a bound.
        return model.fit(inputs, values)


def _left_out_residuals(model: GaussianProcessRegressor) -> np.ndarray:
    """Give each trial's error when the others predict it, in standard deviations (Rasmussen and Williams, Eq. 5.12)."""
    precision = np.linalg.inv(model.L_ @ model.L_.T)
    return np.asarray(model.alpha_ / precision.diagonal()[:, None])
