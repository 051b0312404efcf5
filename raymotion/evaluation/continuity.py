"""Whether predictions begin where their histories end, and if not, which mistake would explain it."""

import itertools
import math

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


def causes(first: np.ndarray, last: np.ndarray, true_first: np.ndarray) -> list[str]:
    """Why the `first` predicted poses do not continue the `last` observed ones, if so. All are `[N, J, ·]`."""
    first, found = in_our_frame(first, last)
    gaps = _lengths(first - last)
    steps = _lengths(true_first - last)
    apart = _lengths(last - last[np.random.default_rng(0).permutation(len(last))]).mean()
    nearest = KDTree(_flat(last)).query(_flat(first))[0]
    jumps = gaps > CLEARLY_CLOSER * np.maximum(steps, steps.mean()) + 1e-3
    misplaced = jumps & (gaps > CLEARLY_CLOSER * nearest)
    stand_out = misplaced & (gaps > 2 * CLEARLY_CLOSER * np.quantile(gaps, 0.2))
    if misplaced.mean() > BY_CHANCE or stand_out.mean() > FEWEST:
        found.append(
            f"the order of the windows: {misplaced.sum()} of {len(last)} continue another window's history. Save "
            "them in the order of `raymotion data windows`, or in a .npz with their `history`"
        )
    elif jumps.mean() > 0.5 and gaps.mean() > 0.6 * apart:
        found.append(
            f"something other than order, scale or axes: they begin {gaps.mean():.2g} away, and unrelated poses are "
            f"{apart:.2g} apart. Check the order of the joints, --data and --split"
        )
    return found


def in_our_frame(theirs: np.ndarray, ours: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """`theirs` in the scale and axes of `ours`, whatever the order of either, and what had to change."""
    found = []
    scale = float(np.median(_lengths(theirs)) / np.median(_lengths(ours)))
    if scale and not 1 / LOOSEST_SCALE < scale < LOOSEST_SCALE:
        units = "".join(f", as in {name}" for name, size in UNITS.items() if abs(math.log(scale / size)) < 0.1)
        found.append(f"their scale: they are {scale:.3g} times as large as the data{units}. Save them in its units")
        theirs = theirs / scale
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
    if 2 * min(gaps) < gaps[0]:
        order, signs = changes[int(np.argmin(gaps))]
        names = [("-" if sign < 0 else "") + "xyz"[axis] for axis, sign in zip(order, signs, strict=True)]
        data = "the data, in which z is up" if dims == 3 else "the data"
        found.append(f"their axes: ({', '.join(names)}) would fit {data}. Save them so")
        theirs = theirs[..., order] * signs
    return theirs, found


def _flat(poses: np.ndarray) -> np.ndarray:
    return poses.reshape(len(poses), -1).astype(np.float64)


def _lengths(poses: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_flat(poses), axis=1)
