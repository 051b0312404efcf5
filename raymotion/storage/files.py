"""Atomic writes, and stable hashes."""

import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or a new folder. It becomes `target` only if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        yield scratch
        files = scratch.iterdir() if scratch.is_dir() else [scratch]
        for written in files:
            with written.open("rb+") as file:
                os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        scratch.unlink(missing_ok=True)


@contextmanager
def written_together(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder. Its files replace those in `folder` only if all could be written."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".raymotion-") as scratch:
        yield Path(scratch)
        move_files(Path(scratch), folder)


def move_files(source: Path, target: Path) -> None:
    """Move every file to the same place below `target`, on the same disk. Once it has begun, that takes no space."""
    moves = {file: target / file.relative_to(source) for file in sorted(source.rglob("*")) if file.is_file()}
    for file, place in moves.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb+") as written:
            os.fsync(written.fileno())
    for file, place in moves.items():
        file.replace(place)


def digest(value: object) -> str:
    """A stable hash of JSON-like data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
