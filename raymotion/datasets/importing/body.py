"""Measures of a body, from which its units can be told."""

import numpy as np

from raymotion.data.skeleton import LEG, SIDES, Skeleton

TYPICAL_LEG = 0.85
PLAUSIBLE_LEG = (0.55, 1.15)


def limb_segments(skeleton: Skeleton, poses: np.ndarray, side: str, roles: tuple[str, ...]) -> np.ndarray | None:
    """`[N, 2, 3]`, if the side has those three roles."""
    joints = [skeleton.roles.get(f"{side}_{role}") for role in roles]
    return None if None in joints else np.diff(poses[:, np.array(joints)], axis=1)


def leg_length(skeleton: Skeleton, poses: np.ndarray) -> float | None:
    """Measure from hip to knee to ankle, if a side has those roles."""
    for side in SIDES:
        leg = limb_segments(skeleton, poses, side, LEG)
        if leg is not None:
            return float(np.linalg.norm(leg, axis=-1).sum(1).mean())
    return None
