"""Read a take's subject, action and split from where its file lies and what it is called."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.datasets.readers.people import find_people, is_action, known_words, same_spelling, tokens
from raymotion.datasets.recordings import Recording, RecordingSplit

_SPLIT_WORDS = {
    **dict.fromkeys(("train", "training", "trn", "trainval"), "train"),
    **dict.fromkeys(("val", "valid", "validate", "validation", "validating", "dev"), "validation"),
    **dict.fromkeys(("test", "tests", "testing", "tst"), "test"),
    **dict.fromkeys(("eval", "evaluation", "holdout", "heldout"), "held out"),
}
_FILLERS = ("set", "data", "split", "takes", "clips", "files")
_NUMBER_PREFIX = re.compile(r"((?:s|sub|subject|p)?\d+)[ _-]+(.+)", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]+(?:-[^\W\d_]+)*")
_NO_ACTION = {"dataset", "data", "take", "trial", "session", "subject", "clip", "mocap", "capture", "recording", "seq"}
COPY_MARK = re.compile(
    r"[\W_]*(?<![a-z])(mirror(ed)?|flip(ped)?|copy)(?![a-z])|(?-i:(?<=[a-z\d])Mirror(ed)?)|(?-i:(?<=\d)_M$)"
    r"|(?-i:(?<![^/])M(?=\d{5,}$))",
    re.IGNORECASE,
)


def without_mark(name: str) -> str:
    """Remove a word such as `mirror`, which marks a copy."""
    return COPY_MARK.sub("", name).lstrip("/_- ") or name


def file_recording(root: Path, file: Path, positions: np.ndarray, fps: float, key: str | None = None) -> Recording:
    """Make the recording of a file, for `named` to complete. `key` names one of several takes in the file."""
    title = (key if key and not key.isdigit() else file.stem).rpartition("/")[2]
    name = file.stem if key is None else f"{file.stem}/{key}"
    return Recording(name, name, "", None, positions, fps=fps, folders=file.relative_to(root).parts[:-1], title=title)


def named(recordings: Sequence[Recording], parents: Sequence[int]) -> list[Recording]:
    """Give the recordings the splits, subjects and actions that their paths show. `parents` are those of the joints."""
    recordings = _with_splits(recordings)
    # A file of several takes may be named after their person.
    with_files = [replace(each, folders=(*each.folders, *_containers(each))) for each in recordings]
    people = find_people(with_files, parents) or [None] * len(recordings)
    return _with_actions(list(map(_with_subject, recordings, people, same_spelling(people))))


def _containers(recording: Recording) -> list[str]:
    return [part for part in recording.name.split("/")[:-1] if part != recording.title]


def _with_splits(recordings: Sequence[Recording]) -> list[Recording]:
    """Read the splits from folders such as `testing`, or from words such as `_train` and `_test` in the paths.

    A word among others counts only if another split is named too, because a `balance_test` is no split.
    """
    found = [_split_in(recording.folders, alone=True) for recording in recordings]
    by_word = [_split_in([*recording.folders, recording.name], alone=False) for recording in recordings]
    reads_words = len({own or other for own, other in zip(found, by_word, strict=True)} - {None}) > 1
    if reads_words:
        found = [own or other for own, other in zip(found, by_word, strict=True)]
    held_out: dict[str | None, RecordingSplit] = {"test": "test", "validation": "validation"}
    held_out["held out"] = "validation" if "test" in found else "test"
    return [
        replace(
            recording,
            split=held_out.get(split),  # What is called `train` still gives up any split that is missing.
            folders=tuple(part for part in recording.folders if not _split_in([part], alone=not reads_words)),
        )
        for recording, split in zip(recordings, found, strict=True)
    ]


def _split_in(parts: Sequence[str], alone: bool) -> str | None:
    """Name the split in the first part that has one. With `alone`, the part has no other word."""
    for part in parts:
        words = [token.lower().removesuffix("set") for token in tokens(part) if not token.isdigit()]
        words = [word for word in words if word and word not in _FILLERS]
        splits = [_SPLIT_WORDS[word] for word in words if word in _SPLIT_WORDS]
        if splits and (len(splits) == len(words) or not alone):
            return splits[0] if len(set(splits)) == 1 else None
    return None


def _with_subject(recording: Recording, spelt: str | None, person: str | None) -> Recording:
    """The subject is the person, or else the folder, or else a number in front. A take with none is its own subject."""
    title = recording.title
    if spelt:
        own = [spelt]
        title = re.sub(rf"(?<!\d){re.escape(spelt)}(?!\d)", " ", title, count=1).strip("_- ")
    else:
        own = [part for part in recording.folders if _may_be_subject(part)]
    subject = person or "/".join(own)
    if prefixed := _NUMBER_PREFIX.fullmatch(title):
        subject = subject or prefixed[1]
        title = prefixed[2]
    others = [part for part in recording.folders if part not in own]
    name = "/".join([*others, recording.name])
    if actions := [part for part in others if is_action(part)]:
        title = f"{actions[-1]} {title}"
    elif others and not set(_WORD.findall(title.lower())) - _NO_ACTION:
        title = others[-1]
    return replace(recording, subject=subject or name, name=name, title=title, is_person=bool(person))


def _may_be_subject(folder: str) -> bool:
    words = [token.lower() for token in tokens(folder) if not token.isdigit()]
    is_session = len(words) == 1 and words[0] in known_words("sessions")
    return not (is_session or is_action(folder) or COPY_MARK.fullmatch(folder))


def _with_actions(recordings: Sequence[Recording]) -> list[Recording]:
    """The action is the first word that tells takes apart, or else the first. Hyphens may join it from several."""
    titles = []
    for recording in recordings:
        title = without_mark(recording.title).lower()
        words = _WORD.findall(title if re.search("[_ ]", title) else title.replace("-", " "))
        telling = [word for word in words if word not in _NO_ACTION and word not in _SPLIT_WORDS]
        titles.append(telling or words or ["motion"])
    shortest = min(map(len, titles))
    place = next((index for index in range(shortest) if len({words[index] for words in titles}) > 1), 0)
    return [replace(recording, action=words[place]) for recording, words in zip(recordings, titles, strict=True)]
