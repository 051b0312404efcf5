"""Decide which frames are trained on, and which are held out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from raymotion.data.corpus import MotionSpec
from raymotion.datasets.importing.copies import copy_groups
from raymotion.datasets.recordings import Recording, RecordingSplit
from raymotion.errors import listed

HELD_OUT_SHARE = 0.2
_HELD_OUT: tuple[RecordingSplit, ...] = ("test", "validation")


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
    recordings: Sequence[Recording], spec: MotionSpec, finds_copies: bool = False
) -> tuple[list[Recording], list[str]]:
    """Give a split to each recording without one, and say how. A copy goes where its original does."""
    groups = defaultdict(list)
    for recording, group in zip(recordings, copy_groups(recordings) if finds_copies else count(), strict=False):
        groups[group].append(recording)
    originals = []
    copies = []
    notes = []
    for members in groups.values():
        first, *others = sorted(members, key=lambda each: (not each.split, len(each.label), each.label))
        originals += [first, *(other for other in others if other.split)]
        copies += [(first, other) for other in others if not other.split]
    if leaks := [own for own in groups.values() if len({each.split for each in own} - {None}) > 1]:
        names = listed([" = ".join(each.label for each in own) for own in leaks], 2)
        notes.append(
            f"Copies of one take are in different splits, so scores will be too good: {names}. "
            "Correct `test:` and `validation:` in the --skeleton file, or the folders."
        )
    assigned, remarks = _assigned(originals, spec)
    by_name = {(piece.subject, piece.name): piece for piece in assigned}
    for first, copy in copies:
        # Where the end of the original is held out, the copy's end is left out.
        home = by_name[first.subject, first.name]
        kept = copy if len(home.positions) == len(first.positions) else copy.cut(0, len(home.positions))
        assigned.append(replace(kept, split=home.split))
    if copies:
        pairs = listed([f"{copy.label} of {first.label}" for first, copy in copies], 2)
        notes.append(f"Copies, mirrored or not, share the split of their original: {pairs}.")
    return assigned, remarks + notes


def _assigned(recordings: Sequence[Recording], spec: MotionSpec) -> tuple[list[Recording], list[str]]:
    """Assign each recording to a split. Test and validation are made only where they are absent."""
    given = [recording for recording in recordings if recording.split]
    free = [recording for recording in recordings if not recording.split]
    lacking = [split for split in _HELD_OUT if all(recording.split != split for recording in given)]
    notes = []
    while free and lacking:
        split = lacking.pop(0)
        # Enough has to remain for the training split, and for any other that is still lacking.
        held, free, how = _hold_out(free, spec, remaining=len(lacking) + 1)
        given += [replace(recording, split=split) for recording in held]
        if held:
            notes.append(
                f"No {split} split was given, so it is made {how}. Name one under `{split}:` in skeleton.yaml."
            )
    return given + [replace(recording, split="train") for recording in free], notes


def _hold_out(pool: list[Recording], spec: MotionSpec, remaining: int) -> tuple[list[Recording], list[Recording], str]:
    subjects = sorted({recording.subject for recording in pool})
    if remaining < len(subjects) < len(pool):
        chosen = subjects[-max(1, round(HELD_OUT_SHARE * len(subjects))) :]
        held = [recording for recording in pool if recording.subject in chosen]
        return (
            held,
            [recording for recording in pool if recording.subject not in chosen],
            f"by subject: {listed(chosen)}",
        )
    if remaining < len(pool):
        # Evenly through the actions, so that each is on both sides where it can be.
        ordered = sorted(pool, key=lambda recording: (recording.action, recording.label))[::-1]
        step = round(1 / HELD_OUT_SHARE)
        held = ordered[::step]
        rest = [recording for index, recording in enumerate(ordered) if index % step]
        return held, rest, f"by take: {listed([recording.label for recording in held])}"
    held = []
    rest = []
    for recording in pool:
        frames = len(recording.positions)
        cut = frames - max(spec.window + 1, round(HELD_OUT_SHARE * frames))
        if cut <= spec.window:
            rest.append(recording)
        else:
            held.append(recording.cut(cut, frames))
            rest.append(replace(recording.cut(0, cut), name=recording.name))
    return held, rest, "from the end of each take, as there are too few takes to spare one"
