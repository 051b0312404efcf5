"""Guess the roles of joints from their names and their places in the tree."""

import re
from collections.abc import Sequence

from raymotion.data.skeleton import ARM, LEG, SIDES

# A joint is named after itself, or after the bone that starts at it. Earlier names win.
_NAMES = {
    "hip": ("upleg", "upperleg", "thigh", "femur", "hip"),
    "knee": ("knee", "lowerleg", "lowleg", "shin", "calf", "tibia", "leg"),
    "ankle": ("ankle", "foot"),
    "shoulder": ("upperarm", "uparm", "humerus", "arm", "shldr", "shoulder"),
    "elbow": ("elbow", "forearm", "lowerarm", "lowarm", "radius"),
    "wrist": ("wrist", "hand"),
}


def _side_and_stem(name: str) -> tuple[str | None, str]:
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


def ancestors(joint: int, parents: Sequence[int]) -> list[int]:
    """From the joint itself up to the root."""
    return [] if joint < 0 else [joint, *ancestors(parents[joint], parents)]


def infer_roles(joints: Sequence[str], parents: Sequence[int]) -> dict[str, int]:
    parsed = [_side_and_stem(name) for name in joints]
    roles = {"pelvis": 0}
    for side in SIDES:
        for role in LEG + ARM:
            found = [parsed.index((side, stem)) for stem in _NAMES[role] if (side, stem) in parsed]
            if found:
                # Where a hand has a further joint called wrist, or the reverse, the one nearer the root bends.
                roles[f"{side}_{role}"] = min(found) if role in ("wrist", "ankle") else found[0]

    shoulders = [ancestors(roles[f"{side}_shoulder"], parents) for side in SIDES if f"{side}_shoulder" in roles]
    if len(shoulders) == 2 and (thorax := max(set(shoulders[0]) & set(shoulders[1]))):
        roles["thorax"] = thorax
        if back := ancestors(thorax, parents)[1:-1]:
            roles["spine"] = back[len(back) // 2]
    heads = [joint for joint, (side, stem) in enumerate(parsed) if side is None and stem.startswith("head")]
    if heads:
        roles["head"] = heads[-1]
        neck = parents[heads[-1]]
        if "thorax" in roles and roles["thorax"] in ancestors(neck, parents)[1:]:
            roles["neck"] = neck
    return roles
