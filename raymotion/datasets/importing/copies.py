"""Find takes that are copies of one another, in whole or in part, by their names and by their content."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from raymotion.data.mapped import streamed
from raymotion.data.shared_frames import Motion, pairs_sharing_frames
from raymotion.datasets.readers.naming import COPY_MARK, without_mark
from raymotion.datasets.recordings import Recording

FRAMES_COMPARED = 24
CLOSEST = 0.03


def copy_groups(recordings: Sequence[Recording], fps: float) -> list[list[int]]:
    """Group the indices of the recordings that must share a split. `fps` is for those without a rate of their own.

    They share frames, or their names differ by a word such as `mirror`, or one is the other smoothed or retargeted.
    """
    links = [(0, 0), *pairs_sharing_frames([Motion(each.positions, each.fps or fps) for each in recordings])]
    by_name = defaultdict(list)
    by_length = defaultdict(list)
    for index, recording in enumerate(streamed(recordings)):
        subject = "" if recording.subject == recording.name else re.sub(COPY_MARK, "", recording.subject).strip("/")
        by_name[subject, without_mark(recording.name)].append(index)
        trace = _trace(recording.positions)
        if trace is not None:
            by_length[len(recording.positions)].append((index, trace))
    for same in by_name.values():
        if len({recordings[index].label for index in same}) > 1:
            links += [(same[0], index) for index in same]
    for indices, traces in (zip(*same, strict=True) for same in by_length.values() if len(same) > 1):
        gaps, nearest = KDTree(traces).query(traces, k=8, distance_upper_bound=CLOSEST)
        links += [(indices[row], indices[nearest[row, column]]) for row, column in np.argwhere(np.isfinite(gaps))]
    graph = coo_array((np.ones(len(links)), tuple(np.array(links).T)), shape=(len(recordings),) * 2)
    groups = defaultdict(list)
    for index, group in enumerate(connected_components(graph, directed=False)[1]):
        groups[group].append(index)
    return list(groups.values())


def _trace(positions: np.ndarray) -> np.ndarray | None:
    """How a pose's size and height change over the take, as a unit vector. Mirroring, turning and scaling keep it."""
    seen = np.flatnonzero(np.isfinite(positions).all((1, 2)))
    if not len(seen):
        return None
    rows = np.searchsorted(seen, np.linspace(0, seen[-1], FRAMES_COMPARED).astype(int))
    poses = positions[seen[rows]].astype(np.float64)
    poses -= poses.mean(1, keepdims=True)
    values = np.stack([np.linalg.norm(poses, axis=(1, 2)), np.linalg.norm(poses[..., -1], axis=1)])
    change = (values - values.mean(1, keepdims=True)).ravel()
    return change / np.linalg.norm(change) if np.linalg.norm(change) > 1e-4 * np.linalg.norm(values) else None
