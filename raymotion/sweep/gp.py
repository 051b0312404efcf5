"""The default sampler: Bayesian optimisation, made for a few dozen trials in a dozen dimensions.

Optuna's GPSampler models a trial's one value. This models each metric at each place of the range, on a log scale, and
only then takes the utility. The metrics are smooth where the utility has corners.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from raymotion.sweep.unit_cube import UnitCube
from raymotion.sweep.utility import Utility

CANDIDATES = 160
ROUNDS = 2
CENTRES = 8
"""The best candidates of one round, around which the next is drawn."""
LEADERS = 3
DRAWS = 32
NEAR_GUESS = 0.25
STEP = 0.15
"""Both are standard deviations, as shares of each range."""
MOST_OBSERVATIONS = 300
# The kernel's variances, in units of the scores'. So few trials could not fit them.
TREND = 20.0
BOWL = 100.0
BEND = 0.1
NOISE = 0.1


def near_the_guess(
    cube: UnitCube, guess: np.ndarray, tried: Sequence[np.ndarray], rng: np.random.Generator
) -> dict[str, Any]:
    """Draw hyperparameters near a first guess, and prefer some that were not tried yet."""
    nearby = _snapped(cube, cube.near(guess[None], NEAR_GUESS, CENTRES, rng))
    return cube.decode(nearby[np.argmax(_is_new(nearby, tried))])


def most_promising(
    cube: UnitCube,
    guess: np.ndarray,
    seen: np.ndarray,
    scores: np.ndarray,
    running: Sequence[np.ndarray],
    utility: Utility,
    weighting: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Find the hyperparameters with the greatest expected improvement under one weighting of the objectives.

    `scores [trials, places, metrics]` are the logarithms that were observed at `seen [trials, axes]`.
    """
    tried = [*seen, *running]
    order = np.argsort(-utility.of_models(scores)[:, weighting])[:MOST_OBSERVATIONS]
    model = _Surrogate(seen[order], scores[order], rng)

    # The bar is the model's best mean, and not the luckiest score. Running trials count, so that none is repeated.
    means, _ = model.predict(np.array(tried))
    values = utility.of_models(means)[:, weighting]
    best = np.array(tried)[np.argsort(values)[-LEADERS:]]
    for _round in range(ROUNDS):
        nearby = cube.near(best, STEP, CANDIDATES, rng)
        anywhere = rng.random(nearby.shape)
        candidates = _snapped(cube, np.concatenate([best, nearby, anywhere]))
        _, draws = model.predict(candidates)
        possible = utility.of_models(draws)[..., weighting]
        improvement = np.maximum(possible - values.max(), 0).mean(0)
        # The guess is a prior belief about where to look, and it fades as trials come in.
        belief = np.exp(-np.square(candidates - guess).sum(1) / len(seen))
        ranked = _ranked(_is_new(candidates, tried), belief * improvement, possible.mean(0))
        best = candidates[ranked[-CENTRES:]]
    return cube.decode(best[-1])


class _Surrogate:
    """One Gaussian process for `scores [trials, places, metrics]`, over the unit cube."""

    def __init__(self, seen: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> None:
        self._seen = seen
        self._mean = scores.mean(0)
        self._scale = scores.std(0).mean(0) + 1e-9
        self._inverse = np.linalg.inv(_kernel(seen, seen) + NOISE * np.eye(len(seen)))
        self._weights = self._inverse @ (scores - self._mean).reshape(len(seen), -1)
        # A trial's places share their luck. Draws come in opposite pairs.
        luck = rng.standard_normal((DRAWS // 2, 1, 1, scores.shape[2]))
        self._luck = np.concatenate([luck, -luck])

    def predict(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the expected scores, and `[DRAWS, rows, places, metrics]` of possible ones."""
        between = _kernel(rows, self._seen)
        mean = self._mean + (between @ self._weights).reshape(-1, *self._mean.shape)
        variance = _kernel(rows, rows).diagonal() - (between @ self._inverse * between).sum(1)
        deviation = np.sqrt(variance.clip(0))[:, None, None] * self._scale
        return mean, mean + self._luck * deviation


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Let a score be a constant, a slope and a parabola along each axis, and a little of any smooth function."""
    size = a.shape[1]
    a = a - 0.5
    b = b - 0.5
    distance = np.sqrt(5 * cdist(a, b, "sqeuclidean") / size) / 0.4
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
    slopes = a @ b.T / size
    parabolas = (a**2 - 1 / 12) @ (b**2 - 1 / 12).T / size
    return 1 + TREND * slopes + BOWL * parabolas + BEND * matern


def _snapped(cube: UnitCube, rows: np.ndarray) -> np.ndarray:
    """Move rows to values that the space has."""
    return np.array([cube.encode(cube.decode(row)) for row in rows])


def _is_new(rows: np.ndarray, tried: Sequence[np.ndarray]) -> np.ndarray:
    return ~np.isclose(rows[:, None], np.array(tried)).all(2).any(1)


def _ranked(*criteria: np.ndarray) -> np.ndarray:
    """Order rows from worst to best by the first criterion, and break its ties by the next."""
    return np.lexsort(criteria[::-1])
