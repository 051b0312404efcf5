"""Turn and mirror whole windows. Motions are `[B, ..., J, 3]`, root-relative, with Z up."""

import math

import numpy as np

from raymotion.data.skeleton import Skeleton
from raymotion.errors import InputError


def mirror_order(skeleton: Skeleton) -> list[int]:
    """Each joint's counterpart: by role, and beyond the roles by its place among its parent's children."""
    roles = skeleton.roles
    order = list(range(len(skeleton.joints)))
    for role, left in roles.items():
        right = roles.get(role.replace("left_", "right_"))
        if role.startswith("left_") and right is not None:
            while left != right:  # Up to where the sides meet, for unnamed joints such as collar bones.
                order[left] = right
                order[right] = left
                left = skeleton.parents[left]
                right = skeleton.parents[right]
                if min(left, right) < 0:
                    break
    for joint, other in enumerate(order):
        if joint < other:
            free = [
                [child for child, parent in enumerate(skeleton.parents) if parent == side and order[child] == child]
                for side in (joint, other)
            ]
            for first, second in zip(*free, strict=False):
                order[first] = second
                order[second] = first
    symmetric = all(order[parent] == skeleton.parents[order[j]] for j, parent in enumerate(skeleton.parents) if j)
    if not (symmetric and {"left_hip", "right_hip"} <= roles.keys()):
        raise InputError(
            f"mirror: the {skeleton.name} skeleton needs a left_hip, a right_hip and two sides alike. Name the roles "
            "in skeleton.yaml, or use --set mirror=0."
        )
    return order


class Augmentation:
    def __init__(self, skeleton: Skeleton, degrees: float, mirror_chance: float) -> None:
        self._radians = math.radians(degrees)
        self._mirror_chance = mirror_chance
        joints = np.eye(len(skeleton.joints), dtype=np.float32)
        self._orders = np.stack([joints, joints[mirror_order(skeleton)] if mirror_chance else joints])
        self._hips = [skeleton.roles.get(f"{side}_hip", 0) for side in ("left", "right")]

    def draw(self, last_poses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`[B, 3J, 3J]`: a random map of flat poses for each window, from its last observed pose `[B, J, 3]`.

        The mirror is the body's own upright plane of symmetry, so that the heading stays as it was recorded.
        """
        count, joints = last_poses.shape[:2]
        across = last_poses[:, self._hips[0]] - last_poses[:, self._hips[1]]
        mirrored = np.less(rng.random(count), self._mirror_chance)
        # A reflection is a turn by twice its normal's angle, after reversing the X axis.
        angles = rng.uniform(-self._radians, self._radians, count) + 2 * mirrored * np.arctan2(*across.T[1::-1])
        cos = np.cos(angles)
        sin = np.sin(angles)
        sign = np.where(mirrored, -1, 1)
        turns = np.zeros((count, 3, 3), dtype=np.float32)
        turns[:, :2, :2] = np.array([[sign * cos, sign * sin], [-sin, cos]]).transpose(2, 0, 1)
        turns[:, 2, 2] = 1
        maps = self._orders[mirrored.astype(int), :, None, :, None] * turns[:, None, :, None, :]
        return maps.reshape(count, 3 * joints, 3 * joints)


def transformed(motions: np.ndarray, maps: np.ndarray) -> np.ndarray:
    return (motions.reshape(len(maps), -1, maps.shape[-1]) @ maps).reshape(motions.shape)
