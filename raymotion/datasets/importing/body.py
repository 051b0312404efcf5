"""Measures of a body, from which its units and its up axis can be told."""

import numpy as np

from raymotion.data.rig import TO_Z_UP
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


def upright_axis(skeleton: Skeleton, poses: np.ndarray) -> str | None:
    """The axis along which the trunk mostly points. Without a trunk, the legs point the other way."""
    top = skeleton.roles.get("thorax") or skeleton.roles.get("head")
    ankles = [joint for role, joint in skeleton.roles.items() if role.endswith("ankle")]
    if not (top or ankles) or poses.shape[-1] != 3:
        return None
    trunk = (poses[:, top] - poses[:, 0] if top else poses[:, 0] - poses[:, ankles].mean(1)).mean(0)
    return max(TO_Z_UP, key=lambda axis: (TO_Z_UP[axis] @ trunk)[2])
