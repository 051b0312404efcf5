"""Carry poses from a clip's skeleton to a model's, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymotion.data.skeleton import ARM, LEG, SIDES, Skeleton
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.roles import plain_names
from raymotion.errors import InputError

SAME_BODY = 0.01
"""Bones whose proportions differ by less than this are the model's own, in whatever units."""
LIKELY_SIZES = (0.7, 1.4)
"""A body outside these multiples of the model's is in other units than were guessed."""
TIP_SHARE = 0.3
"""A tip that the clip lacks, such as a toe, continues the bone before it by this share."""


@dataclass(frozen=True)
class JointMap:
    skeleton: Skeleton
    """The model's."""
    sources: dict[int, int]
    """The clip's joint for each of the model's that has one."""
    weights: np.ndarray
    """`[J, C]`: each of the model's joints as a mix of the clip's."""
    is_by_role: bool

    def describe(self, clip: Skeleton) -> str:
        names = self.skeleton.joints
        pairs = ", ".join(f"{names[joint]} = {clip.joints[source]}" for joint, source in self.sources.items())
        placed = ", ".join(name for joint, name in enumerate(names) if joint not in self.sources)
        rest = f" Placed by their neighbours: {placed}." if placed else ""
        return f"It has another skeleton than the model, and was mapped by the joints' roles: {pairs}.{rest}"

    def size_factor(self, poses: np.ndarray, known: Sequence[float]) -> float:
        """Give the factor that corrects the guessed units of `poses`, by the model's `known` bone lengths."""
        lengths = self.skeleton.bones(self.weights @ poses)[1].mean(0)
        if not known or not lengths.sum():
            return 1.0
        factor = float(sum(known) / lengths.sum())
        is_same_body = abs(factor * lengths - known).sum() < SAME_BODY * sum(known)
        return factor if is_same_body or not LIKELY_SIZES[0] < factor < LIKELY_SIZES[1] else 1.0

    def reshaped(self, poses: np.ndarray, lengths: np.ndarray, bends: np.ndarray | None) -> np.ndarray:
        """Give the model's poses other bone lengths. They become root-relative.

        `bends [J-1, 3]` are added to the bones' directions in the body's own axes. The limbs keep theirs.
        """
        directions, _ = self.skeleton.bones(poses)
        if bends is not None:
            hinged = [self.skeleton.roles.get(f"{side}_{role}", 0) for side in SIDES for role in LEG[1:] + ARM[1:]]
            is_trunk = ~np.isin(np.arange(1, len(self.skeleton.joints)), hinged)
            directions = directions + (is_trunk[:, None] * bends) @ self.skeleton.body_axes(poses)
            directions /= np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1e-9)
        return np.asarray(self.skeleton.chain_matrix() @ (directions * lengths[:, None]), np.float32)


def map_joints(clip: Skeleton, pose: np.ndarray, model: Skeleton, lengths: Sequence[float], origin: str) -> JointMap:
    """Match the joints by name if the clip has all of the model's, and otherwise by role.

    A joint that no role matches is placed between its neighbours, by the clip's `pose` and the model's bone `lengths`.
    """
    identity = np.eye(len(clip.joints))
    by_name = _by_name(clip, model)
    by_role = {joint: clip.roles[role] for role, joint in model.roles.items() if role in clip.roles}
    limbs = {role: joint for role, joint in model.roles.items() if role.startswith(SIDES)}
    if len(by_name) == len(model.joints):
        return JointMap(model, by_name, identity[list(by_name.values())], is_by_role=False)
    _require_limbs(origin, limbs, by_role, [name for joint, name in enumerate(model.joints) if joint not in by_name])

    # Rigs give one name to different joints of the trunk, so a name counts only at the tips.
    between = {joint for matched in by_role for joint in ancestors(matched, model.parents)}
    taken = set(by_role.values())
    tips = {joint: source for joint, source in by_name.items() if joint not in between and source not in taken}
    sources = dict(sorted((tips | by_role).items()))
    along = model.chain_matrix() @ (np.array(lengths) if lengths else np.ones(len(model.joints) - 1))
    weights: list[np.ndarray] = []
    for joint, parent in enumerate(model.parents):
        below = [other for other in sources if joint in ancestors(other, model.parents)]
        if joint in sources:
            weights.append(identity[sources[joint]])
        elif below:
            start = next(other for other in ancestors(joint, model.parents) if other in sources)
            end = min(below, key=along.__getitem__)
            share = (along[joint] - along[start]) / (along[end] - along[start])
            weights.append(_on_the_way(clip, pose, sources[start], sources[end], share))
        else:
            weights.append(weights[parent] + TIP_SHARE * (weights[parent] - weights[max(0, model.parents[parent])]))
    return JointMap(model, sources, np.array(weights), is_by_role=True)


def _on_the_way(clip: Skeleton, pose: np.ndarray, start: int, end: int, share: float) -> np.ndarray:
    """Give the mix of the clip's joints that lies this share of the way along its bones."""
    chain = ancestors(end, clip.parents)[::-1]
    chain = chain[chain.index(start) :] if start in chain else [start, end]
    reached = np.cumsum([0, *np.linalg.norm(np.diff(pose[chain], axis=0), axis=1)])
    mixes = np.eye(len(clip.joints))[chain]
    return np.array([np.interp(share * reached[-1], reached, column) for column in mixes.T])


def _by_name(clip: Skeleton, model: Skeleton) -> dict[int, int]:
    if clip.joints == model.joints:  # Names may repeat.
        return {joint: joint for joint in range(len(model.joints))}
    names = [name.lower() for name in plain_names(clip.joints)]
    wanted = [name.lower() for name in plain_names(model.joints)]
    return {joint: names.index(name) for joint, name in enumerate(wanted) if name in names}


def _require_limbs(origin: str, limbs: dict[str, int], by_role: dict[int, int], unnamed: list[str]) -> None:
    problem = f"{origin} has another skeleton than the model."
    if not limbs:
        raise InputError(
            f"{problem} The model's joints have no roles, so the clip needs joints called {', '.join(unnamed)}. "
            "Otherwise, train a model on takes like the clip."
        )
    if missing := [role for role, joint in limbs.items() if joint not in by_role]:
        raise InputError(
            f"{problem} It has no joint for {', '.join(missing)}. If it does, name them under `roles` in a --skeleton "
            "file."
        )
