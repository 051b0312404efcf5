"""Guess the roles of joints from their names and their places in the tree."""

import re
from collections.abc import Sequence

from raymotion.data.skeleton import ARM, LEG, SIDES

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


def ancestors(joint: int, parents: Sequence[int]) -> list[int]:
    """List the joints from this one up to the root."""
    return [] if joint < 0 else [joint, *ancestors(parents[joint], parents)]


def infer_roles(joints: Sequence[str], parents: Sequence[int]) -> dict[str, int]:
    parsed = [side_and_stem(name) for name in plain_names(joints)]
    roles = {"pelvis": 0}
    for side in SIDES:
        for role in LEG + ARM:
            found = [parsed.index((side, stem)) for stem in _NAMES[role] if (side, stem) in parsed]
            if found:
                # Where a hand has a further joint called wrist, or the reverse, the one nearer the root bends.
                roles[f"{side}_{role}"] = min(found) if role in ("wrist", "ankle") else found[0]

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
    if heads:
        roles["head"] = heads[-1]
        neck = parents[heads[-1]]
        if "thorax" in roles and roles["thorax"] in ancestors(neck, parents)[1:]:
            roles["neck"] = neck
    return roles
