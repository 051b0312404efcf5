"""Find the roles of joints from their places in the tree, with their names as evidence."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from raymotion.data.skeleton import ARM, LEG, SIDES
from raymotion.datasets.limbs import ancestors, is_limb, limb_roles

# A joint is named after itself, or after the bone that starts at it. Earlier names win.
_NAMES = {
    "hip": ("upleg", "upperleg", "thigh", "femur", "hip"),
    "knee": ("knee", "lowerleg", "lowleg", "shin", "calf", "tibia", "leg"),
    "ankle": ("ankle", "foot"),
    "shoulder": ("upperarm", "uparm", "uarm", "humerus", "arm", "shldr", "shoulder"),
    "elbow": ("elbow", "forearm", "farm", "lowerarm", "lowarm", "radius"),
    "wrist": ("wrist", "hand"),
}


def side_and_stem(name: str) -> tuple[str | None, str]:
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name.rpartition(":")[2])]
    words = [word for word in words if word not in ("bip", "mixamorig") and not word.isdigit()]
    for side in SIDES:
        for marker in (side, side[0]):
            if marker in words:
                words.remove(marker)
                return side, "".join(words)
    stem = "".join(words)
    for side in SIDES:
        for marker in (side, side[0]):
            if stem.startswith(marker) and any(stem[len(marker) :] in names for names in _NAMES.values()):
                return side, stem[len(marker) :]
    return None, stem


def plain_names(names: Sequence[str]) -> list[str]:
    """Strip a namespace, or a prefix such as `Character1_` that nearly all the names share."""
    names = [re.split("[:|]", name)[-1].strip() for name in names]
    prefixes = [re.sub(r"([_ ]).*", r"\1", name) for name in names]
    usual = max(prefixes, key=prefixes.count, default="")
    shared = usual.endswith(("_", " ")) and not side_and_stem(usual)[0] and prefixes.count(usual) > 0.7 * len(names)
    return [name.removeprefix(usual) if shared else name for name in names]


def infer_roles(joints: Sequence[str], parents: Sequence[int], poses: np.ndarray | None = None) -> dict[str, int]:
    """Give each role's joint. With 3D `poses`, the tree decides wherever the names give no limb of human shape."""
    parsed = [side_and_stem(name) for name in plain_names(joints)]
    roles = {"pelvis": 0}
    for side in SIDES:
        for role in LEG + ARM:
            found = [parsed.index((side, stem)) for stem in _NAMES[role] if (side, stem) in parsed]
            if found:
                # Where a hand has a further joint called wrist, or the reverse, the one nearer the root bends.
                roles[f"{side}_{role}"] = min(found) if role in ("wrist", "ankle") else found[0]
    poses = poses if poses is not None and poses.shape[-1] == 3 else None
    if poses is not None:
        roles |= _limbs_by_shape(roles, parents, poses, [side for side, _ in parsed])

    shoulders = [ancestors(roles[f"{side}_shoulder"], parents) for side in SIDES if f"{side}_shoulder" in roles]
    thorax = max(set(shoulders[0]) & set(shoulders[1])) if len(shoulders) == 2 else None
    if thorax:
        roles["thorax"] = thorax
        if back := ancestors(thorax, parents)[1:-1]:
            roles["spine"] = back[len(back) // 2]
    heads = [joint for joint, (side, stem) in enumerate(parsed) if side is None and stem.startswith("head")]
    # The top of the head may have an end site of its own, which is no part of the body.
    tops = [joint for joint in heads if re.search("top|end|nub|site", parsed[joint][1])]
    heads = [joint for joint in heads if parents[joint] not in tops]
    if not heads and thorax and poses is not None:
        heads = _head_by_shape(roles, parents, poses)
    if heads:
        roles["head"] = heads[-1]
        neck = parents[heads[-1]]
        if "thorax" in roles and roles["thorax"] in ancestors(neck, parents)[1:]:
            roles["neck"] = neck
    return roles


def _limbs_by_shape(
    named: dict[str, int], parents: Sequence[int], poses: np.ndarray, sides: Sequence[str | None]
) -> dict[str, int]:
    doubtful = []
    for side, kind in product(SIDES, (LEG, ARM)):
        limb = [f"{side}_{role}" for role in kind]
        if not (set(limb) <= named.keys() and is_limb([named[role] for role in limb], poses)):
            doubtful += limb
    found = limb_roles(parents, poses, named, sides) if doubtful else {}
    return {role: found[role] for role in doubtful if role in found}


def _head_by_shape(roles: dict[str, int], parents: Sequence[int], poses: np.ndarray) -> list[int]:
    """Follow the branch that rises from the thorax, to its end or to where a face spreads from it."""
    thorax = roles["thorax"]
    shoulders = {roles[f"{side}_shoulder"] for side in SIDES}
    above = [
        joint
        for joint in range(len(parents))
        if thorax in ancestors(joint, parents)[1:] and shoulders.isdisjoint(ancestors(joint, parents))
    ]
    trunk = poses[:, thorax] - poses[:, 0]
    heights = ((poses - poses[:, list(shoulders)].mean(1, keepdims=True)) * trunk[:, None]).sum(-1).mean(0)
    top = max(above, key=heights.__getitem__, default=None)
    if top is None or heights[top] < 0.1 * np.square(trunk).sum(-1).mean():
        return []
    branch = [joint for joint in ancestors(top, parents)[::-1] if joint in above]
    return [next((joint for joint in branch if list(parents).count(joint) > 1), top)]
