"""Look the names of `marker_sets.yaml` up among a take's points."""

import re
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from raymotion.storage.text import parse_yaml

FILE = Path(__file__).with_name("marker_sets.yaml")

Group = tuple[str, ...]
"""The keys of the points whose mean is a joint."""


def key_of(name: str) -> str:
    """Strip a point's name of letter case and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def limb_groups(joint: str, side: str, keys: Collection[str], is_rig: bool = False) -> dict[str, Group]:
    """Find every way to make a limb's joint of `keys`, best first, by its entry in the file."""
    sets = _marker_sets()
    centres = [entry for names in sets["centres"].values() for entry in names.get(joint, ())]
    markers = [entry for names in sets["markers"].values() for entry in names.get(joint, ())]
    pairs_first = sorted(markers, key=lambda entry: "+" not in entry)
    bones = sets["rig"][joint] if is_rig else []
    return _present([*centres, *bones, *pairs_first], side, keys)


def trunk_groups(joint: str, keys: Collection[str]) -> list[Group]:
    return list(_present(_marker_sets()["trunk"][joint], "", keys).values())


def could_be_root(key: str) -> bool:
    return bool(trunk_groups("pelvis", [key]))


@cache
def _marker_sets() -> dict[str, Any]:
    return dict(parse_yaml(FILE.read_text(encoding="utf-8"), FILE.name, fold_case=False))


def _present(entries: list[str], side: str, keys: Collection[str]) -> dict[str, Group]:
    groups = {entry: tuple(_spelling(name, side, keys) for name in entry.split("+")) for entry in entries}
    return {entry: group for entry, group in groups.items() if all(group)}


def _spelling(name: str, side: str, keys: Collection[str]) -> str:
    patterns = [name] if "{}" in name else ["{}" + name, name + "{}"]
    spellings = (key_of(pattern.replace("{}", mark)) for pattern in patterns for mark in (side, side[:1]))
    return next((spelling for spelling in spellings if spelling in keys), "")
