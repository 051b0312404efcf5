"""Decide which frames are trained on, and which are held out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import streamed
from raymotion.data.shared_frames import Motion, pairs_sharing_frames
from raymotion.datasets.readers.naming import COPY_MARK, without_mark
from raymotion.datasets.recordings import Recording, RecordingSplit
from raymotion.errors import InputError, listed

HELD_OUT_SHARE = 0.2
MOST_COPIES_LEFT_OUT = 3
_HELD_OUT: tuple[RecordingSplit, ...] = ("test", "validation")
_PRECEDENCE: tuple[RecordingSplit | None, ...] = (*_HELD_OUT, "train", None)


FRAMES_COMPARED = 24
CLOSEST = 0.03


def train_frames(recordings: Sequence[Recording], spec: MotionSpec) -> list[int]:
    """How many leading frames of each recording stay in the training part.

    If nothing is set aside for validation, each subject's action gives up its shortest take or, if it has one take
    and that is long, the end of it.
    """
    kept = [len(recording.positions) if recording.split == "train" else 0 for recording in recordings]
    if any(recording.split == "validation" for recording in recordings):
        return kept
    groups = defaultdict(list)
    for index, recording in enumerate(recordings):
        if recording.split == "train":
            groups[recording.subject, recording.action].append(index)
    for members in groups.values():
        shortest = min(members, key=kept.__getitem__)
        tail = max(spec.window + 2 * spec.history, round(HELD_OUT_SHARE * kept[shortest]))
        if len(members) > 1:
            kept[shortest] = 0
        elif kept[shortest] - tail >= 2 * spec.window:
            kept[shortest] -= tail
    return kept


def assign_splits(
    takes: Sequence[Recording], pieces: Sequence[Sequence[Recording]], spec: MotionSpec, finds_copies: bool
) -> tuple[list[Recording], list[str]]:
    """Give a split to the `pieces` that each take was cut into, and say what the splits rest on.

    Whole takes are assigned, so that a lost frame moves nothing. Takes that share frames share a split.
    """
    groups = copy_groups(takes, spec.fps) if finds_copies else [[index] for index in range(len(takes))]
    for group in groups:
        group.sort(
            key=lambda n: (_PRECEDENCE.index(takes[n].split), not pieces[n], len(takes[n].label), takes[n].label)
        )
    originals = {group[0]: takes[group[0]] for group in groups}
    splits, notes = _of_whole_takes(originals)
    if set(splits.values()) != {splits[index] for index in originals if pieces[index]}:  # Gaps emptied a split.
        groups = [group for group in groups if pieces[group[0]]]
        splits, notes = _of_whole_takes({group[0]: takes[group[0]] for group in groups})

    lacking = [split for split in _HELD_OUT if split not in splits.values()]
    assigned: list[Recording] = []
    free: list[Recording] = []
    for group in groups:
        split = splits[group[0]]
        kept = [_longest_copy(group, takes, notes)] if lacking and split is None else group
        (assigned if split else free).extend(replace(piece, split=split) for index in kept for piece in pieces[index])
    copies = [f"{takes[copy].label} and {takes[first].label}" for first, *others in groups for copy in others]
    if copies and not free and not all(take.split for take in takes):
        raise InputError(
            f"No take is left to train on, because they all share frames with held-out ones: {listed(copies, 2)}."
        )
    if copies:
        notes.append(f"Takes that share frames, mirrored or not, share a split: {listed(copies, 2)}.")
    for split in lacking:
        ends, free = _without_ends(free, spec)
        assigned += [replace(piece, split=split) for piece in ends]
        if ends:
            notes.append(_made(split, "from the end of each take, as there are too few takes to spare one"))
    return assigned + [replace(piece, split="train") for piece in free], notes


def _of_whole_takes(takes: dict[int, Recording]) -> tuple[dict[int, RecordingSplit | None], list[str]]:
    """Make the test and the validation split where they are absent, if there are enough takes. The rest get None."""
    splits = {index: take.split for index, take in takes.items()}
    lacking = [split for split in _HELD_OUT if split not in splits.values()]
    notes = []
    for place, split in enumerate(lacking):
        free = {index: take for index, take in takes.items() if splits[index] is None}
        # Enough has to remain for the training split, and for any other that is still lacking.
        held, how = _hold_out(free, remaining=len(lacking) - place)
        if not held:
            break
        splits |= dict.fromkeys(held, split)
        notes.append(_made(split, how))
    if None in splits.values():
        notes += [_given(split, takes) for split in _HELD_OUT if split not in lacking]
    return splits, notes


def _hold_out(pool: dict[int, Recording], remaining: int) -> tuple[list[int], str]:
    subjects = sorted({take.subject for take in pool.values()})
    people = sorted({take.subject for take in pool.values() if take.is_person})
    if len(people) > 1 or remaining < len(subjects) < len(pool):
        candidates = people if len(people) > 1 else subjects
        chosen = candidates[-max(1, round(HELD_OUT_SHARE * len(candidates))) :]
        how = "by person" if len(people) > 1 else "by subject, which is a take's folder or leading number"
        return [index for index, take in pool.items() if take.subject in chosen], f"{how}: {listed(chosen)}"
    if remaining >= len(pool):
        return [], ""
    # Evenly through the actions, so that each is on both sides where it can be.
    ordered = sorted(pool, key=lambda index: (pool[index].action, pool[index].label))[::-1]
    held = ordered[:: round(1 / HELD_OUT_SHARE)]
    reason = "only one person is left" if people else "the paths show no people"
    return held, f"by take, because {reason}: {listed([pool[index].label for index in held])}"


def _made(split: RecordingSplit, how: str) -> str:
    return f"No {split} split was given, so it is made {how}. Name one under `{split}:` in skeleton.yaml."


def _given(split: RecordingSplit, takes: dict[int, Recording]) -> str:
    held = [take for take in takes.values() if take.split == split]
    trained_on = {take.subject for take in takes.values() if take.is_person and take.split is None}
    both = sorted(trained_on.intersection(take.subject for take in held))
    people = f" It shares people with training: {listed(both)}." if both else ""
    return f"The {split} split is the one that the paths or the skeleton file give.{people}"


def _longest_copy(group: list[int], takes: Sequence[Recording], notes: list[str]) -> int:
    """Keep one of a take's copies, for a take whose end will be held out."""
    longest = max(group, key=lambda index: len(takes[index].positions))
    others = [takes[index].label for index in group if index != longest]
    if len(others) > MOST_COPIES_LEFT_OUT:
        raise InputError(
            f"Too few takes are independent to hold any out: {takes[longest].label} overlaps {listed(others)}. Import "
            "the whole recordings that they were cut from."
        )
    if others:
        notes.append(f"The end of {takes[longest].label} is held out, so its copies were left out: {listed(others)}.")
    return longest


def _without_ends(pool: list[Recording], spec: MotionSpec) -> tuple[list[Recording], list[Recording]]:
    """Cut the end off each recording that is long enough. Gives the ends, and what remains."""
    ends = []
    rest = []
    for recording in pool:
        frames = len(recording.positions)
        cut = frames - max(spec.window + 1, round(HELD_OUT_SHARE * frames))
        if cut <= spec.window:
            rest.append(recording)
        else:
            ends.append(recording.cut(cut, frames))
            rest.append(replace(recording.cut(0, cut), name=recording.name))
    return ends, rest


def copy_groups(recordings: Sequence[Recording], fps: float) -> list[list[int]]:
    """Group the indices of the recordings that must share a split. `fps` is for those without a rate of their own.

    They share frames, or their names differ by a word such as `mirror`, or one is the other smoothed or retargeted.
    """
    links = [(0, 0), *pairs_sharing_frames([Motion(each.positions, each.fps or fps) for each in recordings])]
    by_name = defaultdict(list)
    by_length = defaultdict(list)
    for index, recording in enumerate(streamed(recordings)):
        subject = "" if recording.subject == recording.name else re.sub(COPY_MARK, "", recording.subject).strip("/")
        by_name[subject, without_mark(recording.name)].append(index)
        trace = _trace(recording.positions)
        if trace is not None:
            by_length[len(recording.positions)].append((index, trace))
    for same in by_name.values():
        if len({recordings[index].label for index in same}) > 1:
            links += [(same[0], index) for index in same]
    for indices, traces in (zip(*same, strict=True) for same in by_length.values() if len(same) > 1):
        gaps, nearest = KDTree(traces).query(traces, k=8, distance_upper_bound=CLOSEST)
        links += [(indices[row], indices[nearest[row, column]]) for row, column in np.argwhere(np.isfinite(gaps))]
    graph = coo_array((np.ones(len(links)), tuple(np.array(links).T)), shape=(len(recordings),) * 2)
    groups = defaultdict(list)
    for index, group in enumerate(connected_components(graph, directed=False)[1]):
        groups[group].append(index)
    return list(groups.values())


def _trace(positions: np.ndarray) -> np.ndarray | None:
    """How a pose's size and height change over the take, as a unit vector. Mirroring, turning and scaling keep it."""
    seen = np.flatnonzero(np.isfinite(positions).all((1, 2)))
    if not len(seen):
        return None
    rows = np.searchsorted(seen, np.linspace(0, seen[-1], FRAMES_COMPARED).astype(int))
    poses = positions[seen[rows]].astype(np.float64)
    poses -= poses.mean(1, keepdims=True)
    values = np.stack([np.linalg.norm(poses, axis=(1, 2)), np.linalg.norm(poses[..., -1], axis=1)])
    change = (values - values.mean(1, keepdims=True)).ravel()
    return change / np.linalg.norm(change) if np.linalg.norm(change) > 1e-4 * np.linalg.norm(values) else None
