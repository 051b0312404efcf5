"""A sample of a dataset's poses, from which the import judges its body."""

import numpy as np

from raymotion.data.mapped import streamed
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError, listed

MOST_TAKES = 2000
POSES_PER_TAKE = 50


def sample_poses(raw: RawDataset) -> np.ndarray:
    """Take evenly spaced poses in which no joint is missing."""
    recordings = raw.recordings[:: 1 + len(raw.recordings) // MOST_TAKES]
    parts = []
    for recording in streamed(recordings):
        stride = max(1, len(recording.positions) // POSES_PER_TAKE)
        parts.append(recording.positions[::stride].copy())
    poses = np.concatenate(parts)
    poses = poses[np.isfinite(poses).all(axis=(1, 2))]
    if not len(poses):
        names = listed([recording.label for recording in raw.recordings])
        raise InputError(
            f"Nearly every frame of {names} has a NaN or missing joint. Fill the gaps, or drop that joint."
        )
    return poses
