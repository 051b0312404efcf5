"""Splits that a dataset lists in `test.txt` and `val.txt`, with one take on each line."""

from dataclasses import replace
from pathlib import Path, PurePosixPath

from raymotion.datasets.readers.numbers import filled_lines
from raymotion.datasets.recordings import RawDataset, RecordingSplit

_SPLITS: dict[str, RecordingSplit] = {
    "val.txt": "validation",
    "valid.txt": "validation",
    "validation.txt": "validation",
    "test.txt": "test",
}


def split_lists(path: Path) -> list[Path]:
    """Find the lists in a folder of takes, or else beside it."""
    for folder in (path, path.parent) if path.is_dir() else ():
        if found := sorted(file for file in folder.glob("*.[tT][xX][tT]") if file.name.lower() in _SPLITS):
            return found[::-1]  # The test split's comes last, and so wins.
    return []


def with_listed_splits(raw: RawDataset, path: Path) -> RawDataset:
    """Hold out the takes that the lists name, with or without their folders and suffixes."""
    recordings = list(raw.recordings)
    notes = []
    for file in split_lists(path):
        entries = [PurePosixPath(line.strip().replace("\\", "/")) for _, line in filled_lines(file)]
        names = {str(name) for entry in entries for name in (entry, entry.parent / entry.stem)}
        split = _SPLITS[file.name.lower()]
        count = 0
        for index, recording in enumerate(recordings):
            parts = (*recording.folders, recording.name.rpartition("/")[2])
            if any("/".join(parts[start:]) in names for start in range(len(parts))):
                recordings[index] = replace(recording, split=split)
                count += 1
        if count:
            notes.append(f"{file.name} names {count} takes, which are held out for {split}.")
    return replace(raw, recordings=recordings, notes=[*raw.notes, *notes])
