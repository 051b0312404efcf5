"""Zip and tar archives. Only regular files of known kinds come out, and only into a temporary folder."""

import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from raymotion.datasets.readers.request import is_clutter
from raymotion.errors import InputError, unreadable

MAX_UNPACKED_BYTES = 16 << 30
MAX_MEMBERS = 1_000_000
_WANTED = {".mat", ".bvh", ".txt", ".csv", ".tsv", ".npy", ".npz", ".cdf", ".h5", ".yaml", ".yml", ".json"}
_WANTED |= {".trc", ".c3d", ".asf", ".amc", ".skeleton"}
_SUFFIXES = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz")
_H36M_POSITIONS = re.compile(r"D3[ _]Positions[ _]S\d+\.")
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ")

Member = tuple[str, int, Callable[[], IO[bytes] | None]]


def is_zip(path: Path) -> bool:
    return path.is_file() and _head(path).startswith(b"PK\x03\x04")


def is_archive(path: Path) -> bool:
    """A NumPy `.npz` is a zip file too, but is data in its own right."""
    if not is_zip(path):
        return path.is_file() and (_head(path).startswith(_COMPRESSED) or _head(path)[257:262] == b"ustar")
    try:
        with zipfile.ZipFile(path) as archive:
            return path.suffix.lower() == ".zip" or not all(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() != ".npz"


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def archives_at(path: Path) -> list[Path]:
    """List `path` itself, or the archives directly in it. Of Human3.6M's downloads, only the 3D positions count."""
    files = sorted(file for file in path.iterdir() if not is_clutter(Path(file.name))) if path.is_dir() else [path]
    archives = [file for file in files if (file == path or file.suffix.lower() in _SUFFIXES) and is_archive(file)]
    return [file for file in archives if _H36M_POSITIONS.search(file.name)] or archives


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the content of an archive, or of a folder of them, as a folder. Errors about its files name the archive."""
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / (path.name.partition(".")[0] or "archive")
        root.mkdir(exist_ok=True)
        for archive in archives_at(path):
            try:
                _unpack(archive, root if archive == path else root / archive.stem.removesuffix(".tar"))
            except InputError:
                raise
            except Exception as error:  # Each compression format has its own errors.
                raise unreadable(archive, error, "is a truncated or damaged archive", "Get it again.") from None
        entries = list(root.iterdir())
        try:
            yield entries[0] if len(entries) == 1 and entries[0].is_dir() else root
        except InputError as error:
            raise InputError(str(error).replace(str(root), str(path))) from None


def _unpack(path: Path, root: Path) -> None:
    total = 0
    for count, (name, size, opener) in enumerate(members(path)):
        total += size
        if total > MAX_UNPACKED_BYTES or count >= MAX_MEMBERS:
            raise _too_large(path)
        relative = PurePosixPath(name.replace("\\", "/"))
        if relative.is_absolute() or ".." in relative.parts or ":" in "".join(relative.parts[:1]):
            raise InputError(f"{path} has an entry, {name!r}, that points outside the archive. Do not trust this file.")
        is_wanted = relative.suffix.lower() in _WANTED and not is_clutter(relative)
        content = opener() if is_wanted else None
        if content:
            (root / relative).parent.mkdir(parents=True, exist_ok=True)
            with content, (root / relative).open("wb") as file:
                shutil.copyfileobj(content, file)


def members(path: Path) -> Iterator[Member]:
    """Yield an archive's regular files. Both libraries stop reading a member at its declared size."""
    if is_zip(path):
        with zipfile.ZipFile(path) as zipped:
            if sum(info.file_size for info in zipped.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(path)
            yield from ((i.filename, i.file_size, partial(zipped.open, i)) for i in zipped.infolist() if not i.is_dir())
    else:
        with tarfile.open(path, "r|*") as tar:
            yield from ((info.name, info.size, partial(tar.extractfile, info)) for info in tar if info.isfile())


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB or {MAX_MEMBERS:,} files. Unpack it yourself, "
        "and give the folder."
    )
