"""Turn, mirror, bend and retime whole windows. Motions are `[B, ..., J, 3]`, root-relative, with Z up."""

import math

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.frames import on_device
from raymotion.data.skeleton import Skeleton
from raymotion.data.windows import Windows
from raymotion.errors import InputError
from raymotion.runtime.products import batched_product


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


def can_mirror(skeleton: Skeleton) -> bool:
    try:
        mirror_order(skeleton)
    except InputError:
        return False
    return True


class Augmentation:
    def __init__(
        self, skeleton: Skeleton, degrees: float, mirror_chance: float, jitter_degrees: float, device: torch.device
    ) -> None:
        self._jitter = math.radians(jitter_degrees)
        self._radians = math.radians(degrees)
        self._mirror_chance = mirror_chance
        joints = np.eye(len(skeleton.joints), dtype=np.float32)
        orders = np.stack([joints, joints[mirror_order(skeleton)] if mirror_chance else joints])
        self._orders = on_device(orders, device)
        self._hips = [skeleton.roles.get(f"{side}_hip", 0) for side in ("left", "right")]
        # How much of each given joint reaches each new one through each bone.
        paths = np.einsum("bi,ob->iob", skeleton.bone_matrix(), skeleton.chain_matrix())
        self._paths = on_device(paths.reshape(joints.size, -1), device)

    def draw(self, last_poses: Tensor, rng: np.random.Generator) -> Tensor:
        """`[B, 3J, 3J]`: a random map of flat poses for each window, from its last observed pose `[B, J, 3]`.

        The mirror is the body's own upright plane of symmetry, so that the heading stays as it was recorded.
        """
        count, joints = last_poses.shape[:2]
        drawn = [rng.random(count) < self._mirror_chance, rng.uniform(-self._radians, self._radians, count)]
        mirrored, angles = on_device(np.array(drawn, np.float32), last_poses.device)
        across = last_poses[:, self._hips[0]] - last_poses[:, self._hips[1]]
        # A reflection is a turn by twice its normal's angle, after reversing the X axis.
        angles = angles + 2 * mirrored * torch.atan2(across[:, 1], across[:, 0])
        cos, sin, sign, zero = angles.cos(), angles.sin(), 1 - 2 * mirrored, torch.zeros_like(angles)
        turns = torch.stack([sign * cos, sign * sin, zero, -sin, cos, zero, zero, zero, zero + 1], dim=1)
        orders = self._orders.index_select(0, mirrored.long())
        maps = (orders[:, :, None, :, None] * turns.view(count, 1, 3, 1, 3)).view(count, 3 * joints, 3 * joints)
        return batched_product(maps, self._jitter_maps(count, joints, rng)) if self._jitter else maps

    def _jitter_maps(self, count: int, joints: int, rng: np.random.Generator) -> Tensor:
        """`[B, 3J, 3J]`: each bone turns a little by itself, and then all turn together. Their lengths stay."""
        axes = rng.normal(0, self._jitter / math.sqrt(3), (count * joints, 3))
        turns = Rotation.from_rotvec(axes).as_matrix().astype(np.float32).reshape(count, joints, 3, 3)
        bone_turns = on_device(turns[:, 1:] @ turns[:, :1], self._paths.device)
        maps = batched_product(self._paths, bone_turns.flatten(2)).view(count, joints, joints, 3, 3)
        return maps.transpose(2, 3).reshape(count, 3 * joints, 3 * joints)


def transformed(motions: Tensor, maps: Tensor) -> Tensor:
    """Apply each window's map, which is of flat poses or of single joints."""
    return batched_product(motions.reshape(len(maps), -1, maps.shape[-1]), maps).view(motions.shape)


class RandomSpeed:
    """Plays windows faster or slower, by interpolating between frames. The last observed frame stays as it is."""

    def __init__(self, corpus: Corpus, split: Split, speed: float) -> None:
        self._spec = corpus.spec
        self._speed = speed
        spans = [take.rows(split) for take in corpus.takes]
        self._first_rows = np.array([span.start for span in spans])
        self._last_rows = np.array([span.stop - 1 for span in spans])

    def clips(self, frames: Tensor, windows: Windows, rng: np.random.Generator) -> Tensor:
        """Give the windows' clips of the corpus's `frames`, each at a speed of its own."""
        spec = self._spec
        present = windows.start + spec.history - 1
        tempos = np.exp(rng.uniform(-self._speed, self._speed, len(windows)))
        # A faster window must not reach into another take, or into held-out frames.
        last_rows = self._last_rows[windows.take]
        tempos = np.minimum(tempos, (last_rows - present) / spec.horizon)
        if spec.history > 1:
            tempos = np.minimum(tempos, (present - self._first_rows[windows.take]) / (spec.history - 1))

        times = present[:, None] + tempos[:, None] * np.arange(1 - spec.history, 1 + spec.horizon)
        times = times.clip(self._first_rows[windows.take, None], last_rows[:, None])
        before = times.astype(np.int64)
        rows = on_device(np.stack([before, np.minimum(before + 1, last_rows[:, None])]).ravel(), frames.device)
        earlier, later = frames.index_select(0, rows).unflatten(0, (2, *times.shape))
        return earlier.lerp_(later, on_device((times - before).astype(np.float32), frames.device)[:, :, None, None])
