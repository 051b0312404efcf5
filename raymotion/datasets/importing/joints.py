"""Choose the joints that are worth predicting, and give them their roles and body parts."""

import re
from collections.abc import Sequence

import numpy as np

from raymotion.data.skeleton import SIDES, Skeleton
from raymotion.datasets.description import Description
from raymotion.datasets.limbs import ancestors
from raymotion.datasets.recordings import DatasetNote, RawDataset
from raymotion.datasets.roles import infer_roles, side_and_stem
from raymotion.errors import InputError, listed, unknown

_ZERO_SHARE = 0.005
"""A bone this much shorter than the longest has no direction worth learning."""
_OTHER_SIDE = {"left": "right", "right": "left"}


def choose_joints(
    raw: RawDataset, description: Description, sample: np.ndarray, notes: list[str]
) -> tuple[Skeleton, list[int]]:
    """Return the skeleton of the joints that are kept, and their indices among the raw ones. Adds to `notes`."""
    parents = raw.parents
    given_roles = {role: _index_of(name, raw) for role, name in description.roles.items()}
    raw_roles = infer_roles(raw.joints, parents, sample) | given_roles

    lengths = np.median(np.linalg.norm(sample - sample[:, np.maximum(parents, 0)], axis=-1), axis=0)
    if not lengths.max() > 0:
        raise InputError(f"All joints of '{raw.name}' lie on one point. Check the files and the skeleton.")
    merged = _coincident(sample, parents, _ZERO_SHARE * lengths.max())
    if sample.shape[-1] == 2:  # From the side, a camera sees both hips at the pelvis.
        merged = {joint: into for joint, into in merged.items() if joint not in raw_roles.values()}
    keep = description.keep or ("main" if raw.rig else "all")
    beyond = _beyond_wrists_and_ankles(parents, raw_roles, merged) | _face(raw, raw_roles) if keep == "main" else set()
    kept = [joint for joint in range(len(parents)) if joint not in merged and joint not in beyond]
    if merged.keys() - beyond:
        lying = listed([raw.joints[joint] for joint in sorted(merged.keys() - beyond)])
        notes.append(DatasetNote(f"Zero-length bones: {lying} lie on a parent or a sibling, and were merged into it."))
    if beyond:
        notes.append(
            DatasetNote(
                f"{len(beyond)} joints beyond the wrists, ankles and head were left out. `keep: all` keeps them."
            )
        )

    def nearest_kept(joint: int) -> int:
        while joint >= 0 and joint not in kept:
            joint = merged.get(joint, parents[joint])
        return kept.index(joint) if joint >= 0 else -1

    # Where the collars and the neck begin at one point, that point is the neck.
    limb_roles = {role: joint for role, joint in raw_roles.items() if role.startswith(SIDES)}
    renamed: dict[int, str] = {}
    for joint, into in merged.items():
        side, stem = side_and_stem(raw.joints[into])
        other, _ = side_and_stem(raw.joints[joint])
        if side and other != side and into != parents[joint] and into not in limb_roles.values():
            renamed[into] = renamed.get(into, f"Mid{stem.title()}") if other else raw.joints[joint]
    names = tuple(renamed.get(joint, raw.joints[joint]) for joint in kept)
    tree = tuple(nearest_kept(parents[joint]) for joint in kept)
    roles = infer_roles(names, tree, sample[:, kept])
    roles |= {role: nearest_kept(joint) for role, joint in (limb_roles | given_roles).items()}
    if description.swap_sides:
        roles = {re.sub("^left|^right", lambda side: _OTHER_SIDE[side[0]], role): roles[role] for role in roles}

    parts = {
        part: {nearest_kept(_index_of(name, raw)) for name in members} - {0}
        for part, members in description.parts.items()
    }
    return _with_parts(Skeleton.from_roles(raw.name, names, tree, roles), parts), kept


def _index_of(name: str, raw: RawDataset) -> int:
    folded = [joint.lower() for joint in raw.joints]
    if name.lower() not in folded:
        raise InputError(f"The skeleton file: {unknown('joint', name, raw.joints)}")
    return folded.index(name.lower())


def _beyond_wrists_and_ankles(parents: Sequence[int], roles: dict[str, int], merged: dict[int, int]) -> set[int]:
    ends = {joint for role, joint in roles.items() if role.endswith(("wrist", "ankle"))}
    ends |= {joint for joint, into in merged.items() if into in ends}  # A thumb may start where the hand does.
    return {joint for joint in range(len(parents)) if ends.intersection(ancestors(joint, parents)[1:])}


def _with_parts(skeleton: Skeleton, parts: dict[str, set[int]]) -> Skeleton:
    """Add the user's body parts. Naming one half of the body makes the rest the other half."""
    for half, rest in (("lower", "upper"), ("upper", "lower")):
        if half in parts:
            parts.setdefault(rest, set(range(1, len(skeleton.joints))) - parts[half])
    named = {part: tuple(sorted(members)) for part, members in (skeleton.parts | parts).items() if members}
    return skeleton.model_copy(update={"parts": named})


def _face(raw: RawDataset, roles: dict[str, int]) -> set[int]:
    """Give all that hangs from the skull, but the way to the joint with the head's role."""
    to_head = ancestors(roles.get("head", -1), raw.parents)
    skull = {joint for joint in to_head if "head" in raw.joints[joint].lower() or joint == to_head[0]}
    limbs = {each for joint in roles.values() for each in ancestors(joint, raw.parents)}
    return {joint for joint in range(len(raw.parents)) if skull.intersection(ancestors(joint, raw.parents))} - limbs


def _coincident(sample: np.ndarray, parents: Sequence[int], tolerance: float) -> dict[int, int]:
    """For each joint that lies on its parent or on an earlier sibling, that other joint.

    A quarter of the poses is enough, because a bone that has a length in only some takes cannot be learned.
    """
    found = {}
    for joint, parent in list(enumerate(parents))[1:]:
        for other in (parent, *(earlier for earlier in range(joint) if parents[earlier] == parent)):
            if np.quantile(np.linalg.norm(sample[:, joint] - sample[:, other], axis=-1), 0.25) < tolerance:
                found[joint] = other
                break
    return found
