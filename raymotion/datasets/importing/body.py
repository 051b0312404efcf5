"""A sample of a dataset's poses, and the measures of its body that tell its units."""

import numpy as np

from raymotion.data.mapped import streamed
from raymotion.data.skeleton import LEG, SIDES, Skeleton
from raymotion.datasets.limbs import knee_bend
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError, listed

TYPICAL_LEG = 0.85
PLAUSIBLE_LEG = (0.55, 1.15)
OTHER_SIZE = 1.5
"""People's legs differ by less than this factor."""
BACKWARD_KNEE = -0.05
MOST_TAKES = 2000
POSES_PER_TAKE = 50


def limb_segments(skeleton: Skeleton, poses: np.ndarray, side: str, roles: tuple[str, ...]) -> np.ndarray | None:
    """`[N, 2, 3]`, if the side has those three roles."""
    joints = [skeleton.roles.get(f"{side}_{role}") for role in roles]
    return None if None in joints else np.diff(poses[:, np.array(joints)], axis=1)


def leg_length(skeleton: Skeleton, poses: np.ndarray) -> float | None:
    """Measure from hip to knee to ankle, if a side has those roles. Of two sizes, it gives one and not a mean."""
    for side in SIDES:
        leg = limb_segments(skeleton, poses, side, LEG)
        if leg is not None and len(leg):
            return float(np.quantile(np.linalg.norm(leg, axis=-1).sum(1), 0.5, method="lower"))
    return None


def is_plausible_leg(metres: float) -> bool:
    return PLAUSIBLE_LEG[0] < metres < PLAUSIBLE_LEG[1]


def knees_bend_backwards(skeleton: Skeleton, poses: np.ndarray) -> bool:
    legs = [[skeleton.roles.get(f"{side}_{role}", -1) for role in LEG] for side in SIDES]
    return poses.shape[-1] == 3 and np.min(legs) >= 0 and knee_bend(poses, *legs) < BACKWARD_KNEE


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
