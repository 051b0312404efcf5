"""Atomic writes and versioned JSON documents."""

import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.errors import InputError, summary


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


@dataclass(frozen=True)
class Format:
    """A kind of stored JSON document, and the newest version of it that this release writes and reads."""

    kind: str
    version: int

    def dumps(self, body: dict[str, Any], indent: int | None = 1) -> str:
        return json.dumps({"format": f"raymotion-{self.kind}", "version": self.version, **body}, indent=indent)

    def loads(self, text: str | bytes, origin: str | Path) -> dict[str, Any]:
        try:
            body = json.loads(text)
        except ValueError as error:
            raise self.damaged(origin, error) from None
        if not isinstance(body, dict) or body.pop("format", None) != f"raymotion-{self.kind}":
            raise InputError(f"{origin} is not a raymotion {self.kind}. Check the path.")
        version = body.pop("version", None)
        if type(version) is not int or version < 1:
            raise self.damaged(origin, ValueError(f"its version is {version!r}, and must be a whole number from 1"))
        if version > self.version:
            raise InputError(
                f"{origin} has {self.kind} format {version}, and this release reads up to {self.version}. "
                "Upgrade raymotion."
            )
        return body

    def write(self, path: Path, body: dict[str, Any]) -> None:
        with atomic(path) as scratch:
            scratch.write_text(self.dumps(body), encoding="utf-8")

    def read(self, path: Path) -> dict[str, Any]:
        if not path.is_file():
            raise InputError(f"{path.parent} is not a raymotion {self.kind}: expected {path.name} in it.")
        return self.loads(path.read_bytes(), path)

    def damaged(self, origin: str | Path, error: BaseException) -> InputError:
        return InputError(
            f"{origin} is a damaged {self.kind} ({summary(error)}). Restore it from a copy, or delete it and make "
            "it again."
        )
