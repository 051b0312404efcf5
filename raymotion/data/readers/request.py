"""What every reader is given, and how it looks for files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from raymotion.data.description import Description

Mapper = Callable[[Callable[[Path], Any], Sequence[Path]], Iterator[Any]]
"""Applies a parser to each file, in order. The caller may spread that over several processes."""


def one_by_one(parse: Callable[[Path], Any], files: Sequence[Path]) -> Iterator[Any]:
    return map(parse, files)


@dataclass(frozen=True)
class Request:
    path: Path
    files: list[Path]
    description: Description
    each: Mapper = one_by_one


def is_clutter(relative: PurePath) -> bool:
    """What operating systems and editors leave among a user's files."""
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in relative.parts)


def files_in(path: Path, *suffixes: str) -> list[Path]:
    """`path` itself, or the files anywhere below it, that end in one of `suffixes` in any letter case."""
    below = (file for file in path.rglob("*") if not is_clutter(file.relative_to(path)))
    return sorted(
        file for file in (below if path.is_dir() else [path]) if file.suffix.lower() in suffixes and file.is_file()
    )
