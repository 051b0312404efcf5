"""Find takes that are copies of one another, mirrored or not, by their names and by their content."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from raymotion.data.mapped import streamed
from raymotion.datasets.readers.naming import COPY_MARK, without_mark
from raymotion.datasets.recordings import Recording

FRAMES_COMPARED = 24
CLOSEST = 0.03


def copy_groups(recordings: Sequence[Recording]) -> list[int]:
    """A number for each recording, which its copies share."""
    links = [(0, 0)]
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
    return list(connected_components(graph, directed=False)[1].tolist())


def _trace(positions: np.ndarray) -> np.ndarray | None:
    """How a pose's size and height change over the take, as a unit vector. Mirroring, turning and scaling keep it."""
    poses = positions[np.linspace(0, len(positions) - 1, FRAMES_COMPARED).astype(int)].astype(np.float64)
    poses -= poses.mean(1, keepdims=True)
    values = np.stack([np.linalg.norm(poses, axis=(1, 2)), np.linalg.norm(poses[..., -1], axis=1)])
    change = (values - values.mean(1, keepdims=True)).ravel()
    return change / np.linalg.norm(change) if np.linalg.norm(change) > 1e-4 * np.linalg.norm(values) else None
