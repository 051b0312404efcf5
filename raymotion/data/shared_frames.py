"""Find takes that share a stretch of frames, even if one was trimmed, rounded, turned, mirrored or scaled."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from raymotion.data.mapped import streamed

STEP = 0.2
"""In seconds. A key has the poses at three steps, and one begins at every step, so 0.6 s in common are found."""
COMPARED_TIMES = np.linspace(-0.4, 0.8, 13)
"""In seconds from the start of a key. Two takes must agree at all of these that both have."""
KEY_RADIUS = 6e-3
TOLERANCE = 1.5e-3
"""As a share of the distances between joints. It allows for a file that was rounded to millimetres."""
LEAST_MOTION = 5
"""A shared stretch moves this many times as much as its copies differ. Standing still is no sign of a copy."""
OFFSETS_TRIED = 2
_KEY_SIZE = 4
_FRAMES_AT_ONCE = 20_000


class Motion(NamedTuple):
    positions: np.ndarray
    """`[frames, J, ·]`. It may hold NaN."""
    fps: float


def pairs_sharing_frames(some: Sequence[Motion], others: Sequence[Motion] | None = None) -> list[tuple[int, int]]:
    """Give the indices of each of `some` and each of `others` that shares frames with it.

    Without `others`, it searches among `some`. The search keeps only `some` in memory, so give the fewer there.
    """
    keys = [np.empty((0, 3 * _KEY_SIZE))]
    owners: list[tuple[int, float]] = []
    for index, motion in enumerate(streamed(some)):
        for times, own in _moving_keys(motion, stride=max(1, round(STEP * motion.fps))):
            keys.append(own)
            owners += [(index, time) for time in times]
    if not owners:
        return []
    tree = KDTree(np.concatenate(keys))

    pairs = set()
    for other, motion in enumerate(streamed(some if others is None else others)):
        matches = defaultdict(list)
        for gap, key, time in _near_keys(motion, tree):
            index, own_time = owners[key]
            if others is not None or index != other:
                matches[index, round((time - own_time) * motion.fps)].append((own_time, time, gap))
        tries = Counter[int]()
        # A copy matches at one offset in time, often and closely. Its ends may adjoin other frames.
        for (index, _), found in sorted(
            matches.items(), key=lambda item: -sum(KEY_RADIUS - gap for *_, gap in item[1])
        ):
            tries[index] += 1
            if (index, other) in pairs or tries[index] > OFFSETS_TRIED:
                continue
            places = {found[int(share * len(found))] for share in (0.5, 0.25, 0.75)}
            if any(_agree(some[index], own_time, motion, time) for own_time, time, _ in places):
                pairs.add((index, other))
    return sorted(pairs)


def _near_keys(motion: Motion, tree: KDTree) -> Iterator[tuple[float, int, float]]:
    """Yield the distance and the index of each key in the tree that is near one of the motion's, and the time."""
    for times, keys in _moving_keys(motion, stride=1):
        gaps, nearest = tree.query(keys, k=4, distance_upper_bound=KEY_RADIUS)
        rows, columns = np.nonzero(np.isfinite(gaps))
        yield from zip(gaps[rows, columns].tolist(), nearest[rows, columns].tolist(), times[rows].tolist(), strict=True)


def _moving_keys(motion: Motion, stride: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield times and their keys, in parts. A key sums up the joints' distances from their centre, in any order."""
    lags = STEP * motion.fps * np.arange(3)
    reach = int(np.ceil(lags[-1] - 1e-3))
    for first in range(0, len(motion.positions) - reach, _FRAMES_AT_ONCE):
        poses = motion.positions[first : first + _FRAMES_AT_ONCE + reach]
        with np.errstate(all="ignore"):
            radii = np.sort(np.linalg.norm(poses - poses.mean(1, keepdims=True), axis=-1), axis=1)
            shapes = (radii / radii.mean(1, keepdims=True)) @ _projection(radii.shape[1])
            starts = np.arange(0, len(poses) - reach, stride)
            keys = _at(shapes, starts[:, None] + lags)
            moves = np.linalg.norm(keys - keys[:, :1], axis=(1, 2)) > KEY_RADIUS  # A NaN does not.
        yield (first + starts[moves]) / motion.fps, keys[moves].reshape(-1, 3 * _KEY_SIZE)


@cache
def _projection(joints: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(joints, _KEY_SIZE)) / np.sqrt(joints)


def _agree(first: Motion, first_time: float, second: Motion, second_time: float) -> bool:
    """Compare two motions around these times, by the sorted distances between their joints."""
    frames = [(first_time + COMPARED_TIMES) * first.fps, (second_time + COMPARED_TIMES) * second.fps]
    inside = (frames[0] > -1e-3) & (frames[0] < len(first.positions) - 0.999)
    inside &= (frames[1] > -1e-3) & (frames[1] < len(second.positions) - 0.999)
    shapes = []
    for motion, own in zip((first, second), frames, strict=True):
        distances = np.sort([pdist(pose) for pose in _at(motion.positions, own[inside])], axis=1)
        shapes.append(distances / distances.mean(1, keepdims=True))
    both = np.stack(shapes)[:, np.isfinite(shapes).all((0, 2))]
    error = np.sqrt(np.square(both[0] - both[1]).mean())
    return bool(error < TOLERANCE and LEAST_MOTION * error < np.sqrt(both[0].var(0).mean()))


def _at(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Interpolate `values` at frames that may lie between two."""
    before = np.floor(frames + 1e-3).astype(int)
    after = np.maximum(before, np.ceil(frames - 1e-3).astype(int))
    share = (frames - before).reshape(frames.shape + (1,) * (values.ndim - 1))
    return np.asarray((1 - share) * values[before] + share * values[after])
