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


class Surrogate:
    """A Gaussian process of the utility at each rung and at the end, and a linear model of each job's log time.

    What the processes leave unexplained is the noise of a seed. It is drawn with its correlation between the rungs.
    """

    def __init__(self, plan: Plan, utility: Utility, trials: Sequence[Mapping[str, Any]]) -> None:
        self._plan = plan
        scored = [trial for trial in trials if trial["curve"]]
        self.shares = [job["share"] for job in scored[0]["curve"]]
        inputs = self._inputs([trial["params"] for trial in scored])
        logarithms = np.array([[utility.logarithms([Point(job)]) for job in trial["curve"]] for trial in scored])
        logarithms[:, :-1] = utility.once_steered(logarithms[:, :-1])
        utilities = utility.of_models(logarithms)[..., 0]
        # How bad the worst trials are matters to no search, and would rule the fit.
        utilities = np.maximum(utilities, np.quantile(utilities, 0.1, axis=0))
        self._models = [_fitted(inputs, column) for column in utilities.T]
        left_out = np.stack([_left_out(model, column) for model, column in zip(self._models, utilities.T, strict=True)])
        self.fit = float(spearmanr(left_out[-1], utilities[:, -1]).statistic)
        """The rank correlation of its leave-one-out predictions with the final utilities."""
        self.rung_fit = float(spearmanr(utilities[:, 0], utilities[:, -1]).statistic)
        self.noise = np.array([np.sqrt(model.kernel_.k2.noise_level) for model in self._models]) * utilities.std(0)
        self._covariance = np.corrcoef(utilities.T - left_out) * np.outer(self.noise, self.noise)
        seconds = np.log([[job["seconds"] for job in trial["curve"]] for trial in scored])
        self._seconds = Ridge().fit(inputs, np.minimum(seconds, np.quantile(seconds, 0.9, axis=0)))

    def expected(self, trials: Sequence[Params]) -> np.ndarray:
        """Give each trial's final utility, without noise."""
        return np.asarray(self._models[-1].predict(self._inputs(trials)))

    def run(self, params: Params, rng: np.random.Generator) -> dict[float, tuple[float, float]]:
        """Give one trial's utility and seconds, by the share of training at which each job ends."""
        inputs = self._inputs([params])
        utilities = rng.multivariate_normal([model.predict(inputs)[0] for model in self._models], self._covariance)
        seconds = np.exp(self._seconds.predict(inputs)[0])
        return dict(zip(self.shares, zip(utilities.tolist(), seconds.tolist(), strict=True), strict=True))

    def _inputs(self, trials: Sequence[Params]) -> np.ndarray:
        return places_of(self._plan.distributions, [self._plan.within_ranges(params) for params in trials])


def _fitted(inputs: np.ndarray, values: np.ndarray) -> GaussianProcessRegressor:
    smooth = ConstantKernel(1, (0.1, 10)) * Matern(np.full(inputs.shape[1], 1.5), (0.3, 30), nu=2.5)
    model = GaussianProcessRegressor(smooth + WhiteKernel(0.2, (0.03, 2)), normalize_y=True, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # A parameter that does not matter ends at a bound.
        return model.fit(inputs, values)


def _left_out(model: GaussianProcessRegressor, values: np.ndarray) -> np.ndarray:
    """Predict each recorded trial from the others (Rasmussen and Williams, Eq. 5.12)."""
    precision = np.linalg.inv(model.L_ @ model.L_.T)
    return np.asarray(values - values.std() * model.alpha_ / precision.diagonal())
