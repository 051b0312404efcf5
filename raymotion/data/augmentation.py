"""Turn, mirror, bend and retime whole windows. Motions are `[B, ..., J, 3]`, root-relative, with Z up."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.corpus import Corpus, Split
from raymotion.data.skeleton import Skeleton
from raymotion.data.windows import Windows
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


def can_mirror(skeleton: Skeleton) -> bool:
    try:
        mirror_order(skeleton)
    except InputError:
        return False
    return True


class Augmentation:
    def __init__(self, skeleton: Skeleton, degrees: float, mirror_chance: float, jitter_degrees: float = 0) -> None:
        self._skeleton = skeleton
        self._jitter = math.radians(jitter_degrees)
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
        maps = maps.reshape(count, 3 * joints, 3 * joints)
        return maps @ self._jitter_maps(count, rng) if self._jitter else maps

    def _jitter_maps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`[B, 3J, 3J]`: each bone turns a little by itself, and then all turn together. Their lengths stay."""
        to_bones = self._skeleton.bone_matrix()
        to_joints = self._skeleton.chain_matrix()
        bones, joints = to_bones.shape
        axes = rng.normal(0, self._jitter / math.sqrt(3), (count * (1 + bones), 3))
        turns = Rotation.from_rotvec(axes).as_matrix().astype(np.float32).reshape(count, 1 + bones, 3, 3)
        bone_turns = turns[:, 1:] @ turns[:, :1]
        # How much of each given joint reaches each new one through each bone.
        paths = np.einsum("bi,ob->iob", to_bones, to_joints).reshape(joints * joints, bones)
        maps = (paths @ bone_turns.reshape(count, bones, 9)).reshape(count, joints, joints, 3, 3)
        return maps.transpose(0, 1, 3, 2, 4).reshape(count, 3 * joints, 3 * joints)


def transformed(motions: np.ndarray, maps: np.ndarray) -> np.ndarray:
    return (motions.reshape(len(maps), -1, maps.shape[-1]) @ maps).reshape(motions.shape)


class RandomSpeed:
    """Plays windows faster or slower, by interpolating between frames. The last observed frame stays as it is."""

    def __init__(self, corpus: Corpus, split: Split, speed: float) -> None:
        self._corpus = corpus
        self._speed = speed
        spans = [take.rows(split) for take in corpus.takes]
        self._first_rows = np.array([span.start for span in spans])
        self._last_rows = np.array([span.stop - 1 for span in spans])

    def clips(self, windows: Windows, rng: np.random.Generator, rotations: bool = False) -> np.ndarray:
        """Give what `Corpus.clips` would, each at a speed of its own."""
        spec = self._corpus.spec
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
        after = np.minimum(before + 1, last_rows[:, None])
        frames = self._corpus.rotations if rotations else self._corpus.positions
        assert frames is not None
        clips = np.take(frames, before, axis=0)
        steps = np.take(frames, after, axis=0)
        steps -= clips
        steps *= (times - before).astype(np.float32)[:, :, None, None]
        clips += steps
        return clips / np.linalg.norm(clips, axis=-1, keepdims=True) if rotations else clips
