"""What a reader is, what it is given, and how it looks for files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from raymotion.datasets.description import Description
from raymotion.datasets.recordings import CleanDataset, RawDataset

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


TIMING_OPTIONS = frozenset({"target_fps", "history", "horizon"})


@dataclass(frozen=True)
class Reader:
    """One kind of motion file. Each module of this package has one, as `READER`."""

    description: str
    find: Callable[[Path], list[Path]]
    """Lists the files at a path that it would read; none if the data is of another kind."""
    read: Callable[[Request], RawDataset | CleanDataset]
    options: frozenset[str] | None = None
    """For a benchmark, the only keys of the skeleton file that it takes. None takes them all."""
    reads_archives: bool = False
    """It reads its archives as they are. Any other archive is unpacked first."""
    companion_of: Callable[[Path], Path] | None = None
    """Finds a further file that one of its files needs."""
    without_skeleton_file: str = ""
    """The error for a path that cannot be read without options, with `{}` for the path."""


def is_clutter(relative: PurePath) -> bool:
    """What operating systems and editors leave among a user's files."""
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in relative.parts)


def files_in(path: Path, *suffixes: str) -> list[Path]:
    """`path` itself, or the files anywhere below it, that end in one of `suffixes` in any letter case."""
    below = (file for file in path.rglob("*") if not is_clutter(file.relative_to(path)))
    candidates = below if path.is_dir() else [path]
    return sorted(file for file in candidates if file.suffix.lower() in suffixes and file.is_file())
