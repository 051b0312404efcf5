"""Read a take's subject, action and split from where its file lies and what it is called."""

import re
from pathlib import Path

import numpy as np

from raymotion.data.recording import Recording, RecordingSplit

_SPLIT_FOLDERS: dict[str, RecordingSplit] = {"test": "test", "val": "validation", "validation": "validation"}
_SUBJECT_PREFIX = re.compile(r"((?:s|sub|subject|p)?\d+)[ _-]+(.+)", re.IGNORECASE)


def named_recording(root: Path, file: Path, positions: np.ndarray, fps: float, key: str | None = None) -> Recording:
    """The subject is the file's folder or a numbered prefix, and the action the first word after that.

    A take with neither is its own subject. `key` names one of several takes in a file.
    """
    folders = file.relative_to(root).parts[:-1]
    split = next((_SPLIT_FOLDERS[part.lower()] for part in folders if part.lower() in _SPLIT_FOLDERS), None)
    subject = "/".join(part for part in folders if part.lower() not in (*_SPLIT_FOLDERS, "train"))
    title = (key if key and not key.isdigit() else file.stem).rpartition("/")[2]
    name = file.stem if key is None else f"{file.stem}/{key}"
    if prefixed := _SUBJECT_PREFIX.fullmatch(title):
        subject, title = subject or prefixed[1], prefixed[2]
    word = re.search(r"[^\W\d_]+", title)
    return Recording(subject or name, name, word[0].lower() if word else "motion", split, positions, fps=fps)
