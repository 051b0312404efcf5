"""Carry poses from a clip's skeleton to a model's, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymotion.data.skeleton import Skeleton
from raymotion.datasets.roles import plain_names
from raymotion.errors import InputError

SAME_BODY = 0.01
"""Bones whose proportions differ by less than this are the model's own, in whatever units."""
LIKELY_SIZES = (0.7, 1.4)
"""A body outside these multiples of the model's is in other units than were guessed."""


@dataclass(frozen=True)
class JointMap:
    skeleton: Skeleton
    """The model's."""
    sources: list[int]
    """The clip's joint for each of the model's."""
    is_by_role: bool

    def describe(self, clip: Skeleton) -> str:
        pairs = [
            f"{name} = {clip.joints[joint]}" for name, joint in zip(self.skeleton.joints, self.sources, strict=True)
        ]
        return f"It has another skeleton than the model, and was mapped by the joints' roles: {', '.join(pairs)}."

    def size_factor(self, poses: np.ndarray, known: Sequence[float]) -> float:
        """Give the factor that corrects the guessed units of `poses`, by the model's `known` bone lengths."""
        lengths = self.skeleton.bones(poses[:, self.sources])[1].mean(0)
        if not known or not lengths.sum():
            return 1.0
        factor = float(sum(known) / lengths.sum())
        is_same_body = abs(factor * lengths - known).sum() < SAME_BODY * sum(known)
        return factor if is_same_body or not LIKELY_SIZES[0] < factor < LIKELY_SIZES[1] else 1.0

    def with_lengths(self, poses: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Give the model's poses other bone lengths, and keep the bones' directions. They become root-relative."""
        directions, _ = self.skeleton.bones(poses)
        return np.asarray(self.skeleton.chain_matrix() @ (directions * lengths[:, None]), np.float32)


def map_joints(clip: Skeleton, model: Skeleton, origin: str) -> JointMap:
    """Match the joints by name if the clip has all of the model's, and otherwise by role."""
    by_name = _by_name(clip, model)
    if len(by_name) == len(model.joints):
        return JointMap(model, list(by_name.values()), is_by_role=False)
    roles = {joint: role for role, joint in model.roles.items()}
    by_role = {joint: clip.roles[role] for role, joint in model.roles.items() if role in clip.roles}
    sources = {joint: source for joint, source in by_name.items() if joint not in roles} | by_role
    missing = [joint for joint in range(len(model.joints)) if joint not in sources]
    if missing:
        raise _unmapped(
            origin, [roles[j] for j in missing if j in roles], [model.joints[j] for j in missing if j not in roles]
        )
    return JointMap(model, [sources[joint] for joint in range(len(model.joints))], is_by_role=True)


def _by_name(clip: Skeleton, model: Skeleton) -> dict[int, int]:
    if clip.joints == model.joints:  # Names may repeat.
        return {joint: joint for joint in range(len(model.joints))}
    names = [name.lower() for name in plain_names(clip.joints)]
    wanted = [name.lower() for name in plain_names(model.joints)]
    return {joint: names.index(name) for joint, name in enumerate(wanted) if name in names}


def _unmapped(origin: str, roles: list[str], names: list[str]) -> InputError:
    parts = [f"{origin} has another skeleton than the model."]
    if roles:
        parts.append(
            f"It has no joint for {', '.join(roles)}. If it does, name them under `roles` in a --skeleton file."
        )
    if names:
        parts.append(
            f"The model's {', '.join(names)} have no role, so the clip needs joints of those names. Otherwise, train a "
            "model on takes like the clip."
        )
    return InputError(" ".join(parts))
