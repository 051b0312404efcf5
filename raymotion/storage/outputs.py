"""Write into a folder that may also hold the user's files. A manifest there lists ours, and only those are replaced."""

import hashlib
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from raymotion.errors import InputError, listed
from raymotion.storage.files import move_files
from raymotion.storage.folder import LocalFolder
from raymotion.storage.formats import FILE_LIST

MANIFEST_FILE = "raymotion-files.json"
LARGEST_TEXT = 1 << 26
_STAGING = ".raymotion-writing"


@dataclass(frozen=True)
class Staging:
    path: Path
    """An empty folder to write in."""
    outdated: list[str] = field(default_factory=list)
    """Files to delete, if they are ours and were not written again."""


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """Hold `folder` while the block writes, and then move its files in, unless one would replace the user's.

    Everything is written on the folder's own disk before anything is replaced, so a full disk changes nothing.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    with _held(folder / _STAGING), tempfile.TemporaryDirectory(dir=folder / _STAGING) as scratch:
        staging = Staging(Path(scratch))
        yield staging
        _install(staging, folder)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path for one file that the user named, and then move it to `path`."""
    with staged(path.parent) as staging:
        yield staging.path / path.name


def require_replaceable(path: Path) -> None:
    """Refuse an output that would replace a file of the user's, before any work is done for it."""
    if not _is_free(path, [_manifest_of(path.parent).get(path.name)]):
        raise InputError(f"{path} exists, and raymotion did not write it, or it was edited since. Choose another name.")


def unlisted_files(path: Path) -> list[str]:
    """List the files in a folder that we did not write, or that were edited since."""
    manifest = _manifest_of(path)
    names = [name for name in LocalFolder(path).files() if name not in (MANIFEST_FILE, ".lock")]
    return [name for name in names if manifest.get(name) != _hashed(path / name) and not name.startswith(_STAGING)]


@contextmanager
def _held(staging: Path) -> Iterator[None]:
    """Lock the staging folder, and leave no trace of it."""
    with ExitStack() as stack:
        while True:
            with suppress(FileNotFoundError):  # The last holder has just removed it.
                stack.enter_context(LocalFolder(staging).lock())
                break
        try:
            yield
        finally:
            for left in staging.glob("tmp*"):  # Of a command that was killed.
                shutil.rmtree(left, ignore_errors=True)
            (staging / ".lock").unlink(missing_ok=True)
            with suppress(OSError):
                staging.rmdir()


def _install(staging: Staging, target: Path) -> None:
    new = {name: _hashed(staging.path / name) for name in LocalFolder(staging.path).files()}
    manifest = {name: hashed for name, hashed in _manifest_of(target).items() if (target / name).is_file()}
    in_the_way = [name for name in new if not _is_free(target / name, [manifest.get(name), new[name]])]
    if in_the_way:
        raise InputError(
            f"{target} has files that raymotion did not write, or that were edited since: {listed(in_the_way, 8)}. "
            "Nothing was changed. Rename or move them, or choose another folder."
        )
    stale = [
        name for name in staging.outdated if name in manifest.keys() - new and _hashed(target / name) == manifest[name]
    ]
    kept = {name: hashed for name, hashed in (manifest | new).items() if name not in stale}
    FILE_LIST.write(staging.path / MANIFEST_FILE, {"files": dict(sorted(kept.items()))})
    move_files(staging.path, target)
    for name in stale:
        (target / name).unlink(missing_ok=True)


def _is_free(path: Path, ours: Collection[str | None]) -> bool:
    if not path.is_file():
        return not (path.exists() or path.is_symlink())
    return not path.stat().st_size or _hashed(path) in ours


def _manifest_of(folder: Path) -> dict[str, str]:
    path = folder / MANIFEST_FILE
    if not path.exists():
        return {}
    files = FILE_LIST.read(path).get("files")
    if not isinstance(files, dict):
        raise FILE_LIST.damaged(path, KeyError("files"))
    return files


def _hashed(file: Path) -> str:
    if file.stat().st_size > LARGEST_TEXT:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()[:16]
    # Git may check text out with other line endings.
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
