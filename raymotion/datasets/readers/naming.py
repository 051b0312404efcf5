"""Read a take's subject, action and split from where its file lies and what it is called."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.datasets.recordings import Recording, RecordingSplit

_SPLIT_FOLDERS: dict[str, RecordingSplit] = {"test": "test", "val": "validation", "validation": "validation"}
_SUBJECT_PREFIX = re.compile(r"((?:s|sub|subject|p)?\d+)[ _-]+(.+)", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]+(?:-[^\W\d_]+)*")
_NO_ACTION = {"dataset", "data", "take", "trial", "session", "subject", "clip", "mocap", "capture", "recording", "seq"}
COPY_MARK = re.compile(
    r"[\W_]*(?<![a-z])(mirror(ed)?|flip(ped)?|copy)(?![a-z])|(?-i:(?<=[a-z\d])Mirror(ed)?)|(?-i:(?<=\d)_M$)",
    re.IGNORECASE,
)


def without_mark(name: str) -> str:
    """Remove a word such as `mirror`, which marks a copy."""
    return COPY_MARK.sub("", name).lstrip("/_- ") or name


def named_recording(root: Path, file: Path, positions: np.ndarray, fps: float, key: str | None = None) -> Recording:
    """Make a recording that is named after its file.

    The subject is the file's folder or a numbered prefix. The rest of its name stands in for `with_actions`.
    A take with neither is its own subject. `key` names one of several takes in a file.
    """
    folders = file.relative_to(root).parts[:-1]
    split = next((_SPLIT_FOLDERS[part.lower()] for part in folders if part.lower() in _SPLIT_FOLDERS), None)
    subject = "/".join(part for part in folders if part.lower() not in (*_SPLIT_FOLDERS, "train"))
    title = (key if key and not key.isdigit() else file.stem).rpartition("/")[2]
    name = file.stem if key is None else f"{file.stem}/{key}"
    if prefixed := _SUBJECT_PREFIX.fullmatch(title):
        subject = subject or prefixed[1]
        title = prefixed[2]
    return Recording(subject or name, name, title, split, positions, fps=fps)


def with_actions(recordings: Sequence[Recording]) -> list[Recording]:
    """The action is the first word that tells takes apart, or else the first. Hyphens may join it from several."""
    titles = []
    for recording in recordings:
        title = without_mark(recording.action).lower()
        words = _WORD.findall(title if re.search("[_ ]", title) else title.replace("-", " "))
        titles.append([word for word in words if word not in _NO_ACTION] or words or ["motion"])
    shortest = min(map(len, titles))
    place = next((index for index in range(shortest) if len({words[index] for words in titles}) > 1), 0)
    return [replace(recording, action=words[place]) for recording, words in zip(recordings, titles, strict=True)]
