"""The units and axes of someone's predictions, and whether they begin where their histories end."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

LOOSEST_SCALE = 1.2
CLEARLY_CLOSER = 3
BY_CHANCE = 0.25
"""The share of a rough model's windows that may begin at another's pose."""
FEWEST = 0.01
"""The least share that is worth a warning."""
WINDOWS_TRIED = 48
UNITS = {"millimetres": 1000, "centimetres": 100, "inches": 39.37, "decimetres": 10, "feet": 3.281}


class Conversion(NamedTuple):
    """What brings someone's poses into the data's units and axes."""

    unit: str
    """Empty for the data's own."""
    order: list[int]
    signs: np.ndarray

    def apply(self, poses: np.ndarray) -> np.ndarray:
        if not self.describe():
            return poses
        return np.asarray(poses[..., self.order] * self.signs / UNITS.get(self.unit, 1), poses.dtype)

    def describe(self) -> str:
        """Empty if it changes nothing."""
        names = [("-" if sign < 0 else "") + "xyz"[axis] for axis, sign in zip(self.order, self.signs, strict=True)]
        axes = "" if "xyz".startswith("".join(names)) else f"the axes ({', '.join(names)})"
        return " and ".join(filter(None, [self.unit, axes]))


class Discontinuity(NamedTuple):
    cause: str
    is_misplaced: bool = False
    """The windows are in another order."""


def discontinuity(first: np.ndarray, last: np.ndarray, true_first: np.ndarray) -> Discontinuity | None:
    """Why the `first` predicted poses do not continue the `last` observed ones, if so. All are `[N, J, ·]`."""
    scale = _scale(first, last)
    if scale and not 1 / LOOSEST_SCALE < scale < LOOSEST_SCALE:
        return Discontinuity(f"their scale: they are {scale:.3g} times as large as the data. Save them in its units")
    gaps = _lengths(first - last)
    steps = _lengths(true_first - last)
    apart = _lengths(last - last[np.random.default_rng(0).permutation(len(last))]).mean()
    nearest = KDTree(_flat(last)).query(_flat(first))[0]
    jumps = gaps > CLEARLY_CLOSER * np.maximum(steps, steps.mean()) + 1e-3
    misplaced = jumps & (gaps > CLEARLY_CLOSER * nearest)
    stand_out = misplaced & (gaps > 2 * CLEARLY_CLOSER * np.quantile(gaps, 0.2))
    if misplaced.mean() > BY_CHANCE or stand_out.mean() > FEWEST:
        cause = (
            f"the order of the windows: {misplaced.sum()} of {len(last)} continue another window's history. Save "
            "them in the order of `raymotion data windows`, or in a .npz with their `history`"
        )
        return Discontinuity(cause, is_misplaced=True)
    if jumps.mean() > 0.5 and gaps.mean() > 0.6 * apart:
        return Discontinuity(
            f"something other than order, scale or axes: they begin {gaps.mean():.2g} away, and unrelated poses are "
            f"{apart:.2g} apart. Check the order of the joints, --data and --split"
        )
    return None


def conversion_of(theirs: np.ndarray, ours: np.ndarray) -> Conversion:
    """Find the named unit and the axes in which `theirs` are like `ours`, whatever the order of either."""
    scale = _scale(theirs, ours)
    unit = next((name for name, size in UNITS.items() if 1 / LOOSEST_SCALE < scale / size < LOOSEST_SCALE), "")
    theirs = theirs / UNITS.get(unit, 1)
    some = theirs[:: 1 + len(theirs) // WINDOWS_TRIED]
    poses = _flat(ours)
    dims = ours.shape[-1]
    changes = [
        (list(order), np.array(signs))
        for order in itertools.permutations(range(dims))
        for signs in itertools.product((1, -1), repeat=dims)
    ]
    tree = KDTree(poses)
    gaps = [tree.query(_flat(some[..., order] * signs))[0].mean() for order, signs in changes]
    return Conversion(unit, *changes[int(np.argmin(gaps)) if 2 * min(gaps) < gaps[0] else 0])


def _scale(theirs: np.ndarray, ours: np.ndarray) -> float:
    return float(np.median(_lengths(theirs)) / np.median(_lengths(ours)))


def _flat(poses: np.ndarray) -> np.ndarray:
    return poses.reshape(len(poses), -1).astype(np.float64)


def _lengths(poses: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_flat(poses), axis=1)
