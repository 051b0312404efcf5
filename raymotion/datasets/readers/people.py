"""Find the part of the takes' paths that says who moves, by the words there and by the lengths of the bones."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from raymotion.data.mapped import streamed
from raymotion.datasets.recordings import Recording
from raymotion.storage.text import read_yaml

Column = list[str | None]
"""For each take, what stands at one place of its path."""

LEAST_COVERED = 0.8
"""The share of the takes that must name someone."""
LEAST_GIVEN_NAMES = 0.25
LEAST_DIFFERENCE = 0.01
"""People's bones differ by more than this share."""
CLEARLY_APART = 3
"""Bones vary this many times as much between people as between one person's takes."""

_ROLES = "sub|subj|subject|participant|person|performer|actor|actress|dancer|patient|player|speaker|user|male|female"
_NUMBERED_ROLE = re.compile(rf"(?<![^\W\d_])(?:{_ROLES})[ _-]?\d+", re.IGNORECASE)
_NUMBERED_INITIAL = re.compile(r"(?<![^\W\d_])(?:s|pp?)\d+", re.IGNORECASE)
_TOKEN = re.compile(r"[^\W\d_]+|\d+")


@cache
def known_words(kind: str) -> frozenset[str]:
    return frozenset(read_yaml(Path(__file__).with_name("words.yaml"))[kind].split())


def tokens(text: str) -> list[str]:
    """Split a name into its words and numbers, also where it is in CamelCase."""
    return _TOKEN.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", text))


def is_action(text: str) -> bool:
    words = [token.lower() for token in tokens(text)]
    stems = [re.sub("(ing|s)$", "", word) for word in words]
    forms = {*words, *stems, *(f"{stem}e" for stem in stems), *(re.sub(r"(.)\1$", r"\1", stem) for stem in stems)}
    return not forms.isdisjoint(known_words("actions"))


def find_people(recordings: Sequence[Recording], parents: Sequence[int]) -> Column | None:
    """Name the person of each take as its path spells them, or give None if the paths show no people.

    The evidence is, from the strongest: `subject3`, given names, a place in the path that goes with the lengths of the
    bones, and `S3` or `P3`. The last may also be a session.
    """
    paths = ["/".join([*recording.folders, recording.title]) for recording in recordings]
    by_role = _matches(_NUMBERED_ROLE, paths)
    if _tells_takes_apart(by_role):
        return by_role
    columns = [column for column in _columns(recordings) if _tells_takes_apart(column) and not _has_actions(column)]
    if by_name := next(filter(_has_given_names, columns), None):
        return by_name
    by_initial = [column for column in [_matches(_NUMBERED_INITIAL, paths)] if _tells_takes_apart(column)]
    candidates = sorted(by_initial + columns, key=lambda column: len(_groups(column)))
    if candidates and recordings[0].positions.shape[2] == 3:
        bones = np.array([_log_bone_lengths(recording.positions, parents) for recording in streamed(recordings)])
        if by_bones := next((column for column in candidates if _explains(column, bones)), None):
            return by_bones
    return by_initial[0] if by_initial else None


def same_spelling(column: Column) -> Column:
    """Spell each person in one way: `S1`, `s1` and `S01` are the same."""
    spellings: dict[str, str] = {}
    return [value and spellings.setdefault(_key(value), value) for value in column]


def _key(value: str) -> str:
    return " ".join(token.lower().lstrip("0") for token in _TOKEN.findall(value))


def _matches(pattern: re.Pattern[str], paths: Sequence[str]) -> Column:
    return [found and found[0] for found in map(pattern.search, paths)]


def _columns(recordings: Sequence[Recording]) -> list[Column]:
    """List each level of folders, and each word of the titles, counted from the first and from the last."""
    columns = []
    for rows in ([each.folders for each in recordings], [tokens(each.title) for each in recordings]):
        longest = max(map(len, rows))
        for place in (*range(longest), *range(-1, -longest - 1, -1)):
            columns.append([row[place] if -len(row) <= place < len(row) else None for row in rows])
    return columns


def _groups(column: Column) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index, value in enumerate(column):
        if value:
            groups[_key(value)].append(index)
    return groups


def _tells_takes_apart(column: Column) -> bool:
    groups = _groups(column)
    return len(groups) > 1 and sum(map(len, groups.values())) >= LEAST_COVERED * len(column)


def _has_actions(column: Column) -> bool:
    values = _groups(column).keys()
    return sum(map(is_action, values)) >= len(values) / 2


def _has_given_names(column: Column) -> bool:
    values = _groups(column).keys()
    known = sum(value.partition(" ")[0] in known_words("given_names") for value in values)
    return known >= max(min(2, len(values) / 2), LEAST_GIVEN_NAMES * len(values))


def _log_bone_lengths(positions: np.ndarray, parents: Sequence[int]) -> np.ndarray:
    poses = positions[:: 1 + len(positions) // 20].astype(np.float64)
    lengths = np.linalg.norm(poses[:, 1:] - poses[:, list(parents[1:])], axis=-1)
    return np.ma.log(np.ma.masked_invalid(lengths)).mean(0).filled(np.nan)


def _explains(column: Column, bones: np.ndarray) -> bool:
    """Tell whether the takes with one value share a body, and those with different values do not."""
    is_whole = np.isfinite(bones).mean(0) >= LEAST_COVERED
    is_seen = np.isfinite(bones[:, is_whole]).all(1)
    groups = [bones[rows][is_seen[rows]][:, is_whole] for rows in _groups(column).values() if is_seen[rows].any()]
    repeated = [group for group in groups if len(group) > 1]
    if len(repeated) < max(2, len(groups) / 2) or not is_whole.any():
        return False
    between = np.median(np.std([group.mean(0) for group in groups], axis=0, ddof=1))
    within = np.median(np.sqrt(np.mean([group.var(0, ddof=1) for group in repeated], axis=0)))
    return bool(between > max(LEAST_DIFFERENCE, CLEARLY_APART * within))
