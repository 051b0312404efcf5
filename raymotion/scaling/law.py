"""A scaling law, `score = a · compute^b + floor`, fitted to the best score at each amount of compute."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

EXPONENTS = -np.geomspace(0.02, 2, 120)
RESAMPLES = 200
TAIL = 0.05
FEWEST_LEVELS = 4
LARGEST_MISS = 0.05
"""A law that is further than this share from a measured score is not believed."""


@dataclass(frozen=True)
class Law:
    a: float
    b: float
    floor: float

    def at(self, compute: float | np.ndarray) -> np.ndarray:
        return np.asarray(self.a * np.power(compute, self.b) + self.floor)

    @classmethod
    def fit(cls, compute: np.ndarray, scores: np.ndarray) -> Self:
        """Minimise the squared relative errors. At each exponent the rest is linear, with no negative part."""
        from scipy.optimize import nnls

        fits = []
        for exponent in EXPONENTS:
            terms = np.column_stack([compute**exponent, np.ones(len(compute))])
            (a, floor), residual = nnls(terms / scores[:, None], np.ones(len(scores)))
            fits.append((residual, cls(float(a), float(exponent), float(floor))))
        return min(fits, key=lambda fit: fit[0])[1]


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    """The ends of a 90% interval."""

    @classmethod
    def of(cls, value: float, resampled: Sequence[float] | np.ndarray) -> Self:
        low, high = np.quantile(resampled, [TAIL, 1 - TAIL]).tolist()
        return cls(float(value), min(low, float(value)), max(high, float(value)))


class Ladder:
    """The scores of runs, `[levels, widths, seeds]`, where each level has one amount of `compute`. Lower is better."""

    def __init__(self, compute: np.ndarray, scores: np.ndarray) -> None:
        self.compute = compute
        self.scores = scores
        self.best = scores.mean(2).min(1)
        self.law = Law.fit(compute, self.best)

        # A few seeds understate their own spread, so a resample takes the spread of all the runs, or of the misfit.
        seeds = scores.shape[2]
        between_seeds = np.sqrt(np.log(scores).var(2, ddof=1).mean()) if seeds > 1 else 0.0
        self.misfit = self.law.at(compute) / self.best - 1
        unexplained = np.sqrt(np.square(self.misfit).sum() / max(1, len(compute) - 3))
        self.noise = float(max(between_seeds / np.sqrt(seeds), unexplained))
        """The standard error of a mean over seeds, as a share of it."""
        luck = np.random.default_rng(0).normal(0, self.noise, (RESAMPLES, len(compute)))
        self._resampled = [Law.fit(compute, self.best * np.exp(own)) for own in luck]

    def predict(self, compute: float) -> Estimate:
        return Estimate.of(float(self.law.at(compute)), [float(law.at(compute)) for law in self._resampled])

    def gain(self, before: float, after: float) -> Estimate:
        """Give the share of a mean score that is gone in another, in percent."""
        luck = np.random.default_rng(0).normal(0, np.sqrt(2) * self.noise, RESAMPLES)
        return Estimate.of(100 * (1 - after / before), 100 * (1 - after / before * np.exp(luck)))

    def objection(self, held_out_miss: float) -> str | None:
        """Say why the runs do not support a law, if they do not."""
        if len(self.compute) < FEWEST_LEVELS:
            return f"a law has three parameters, so it needs at least {FEWEST_LEVELS} amounts of compute"
        if self.gain(self.best[0], self.best[-1]).low <= 0:
            return "the score does not fall with compute by more than its noise"
        if np.abs(self.misfit).max() > LARGEST_MISS:
            return f"the fit is up to {np.abs(self.misfit).max():.1%} off the runs that it was fitted to"
        if abs(held_out_miss) > LARGEST_MISS:
            return f"the fit is {abs(held_out_miss):.1%} off the largest run, which it did not see"
        return None
