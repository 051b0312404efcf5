"""Write into a folder that may also hold the user's files. A ledger there lists ours, and only those are replaced."""

import hashlib
import logging
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from raymotion.errors import InputError, listed
from raymotion.files import Format, move_files
from raymotion.storage.folder import LocalFolder

LEDGER = Format("file-list", 1)
LEDGER_FILE = "raymotion-files.json"
BACKUP = ".before-raymotion-0.2"
LARGEST_TEXT = 1 << 26
_STAGING = ".raymotion-writing"
logger = logging.getLogger(__name__)

EarlierFiles = Callable[[Path], Collection[str]]
"""Lists the files in a folder that, by their content, are from a release that kept no ledger."""


def _none(_: Path) -> Collection[str]:
    return ()


@dataclass(frozen=True)
class Staging:
    path: Path
    """An empty folder to write in."""
    outdated: list[str] = field(default_factory=list)
    """Files to delete, if they are ours and were not written again."""


@contextmanager
def staged(folder: Path, earlier_files: EarlierFiles = _none) -> Iterator[Staging]:
    """Hold `folder` while the block writes, and then move its files in, unless one would replace the user's.

    Everything is written on the folder's own disk before anything is replaced, so a full disk changes nothing.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    with _held(folder / _STAGING), tempfile.TemporaryDirectory(dir=folder / _STAGING) as scratch:
        staging = Staging(Path(scratch))
        yield staging
        _install(staging, folder, earlier_files)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path for one file that the user named, and then move it to `path`."""
    with staged(path.parent) as staging:
        yield staging.path / path.name


def require_replaceable(path: Path) -> None:
    """Refuse an output that would replace a file of the user's, before any work is done for it."""
    if not _is_free(path, [_ledger_of(path.parent, _none).get(path.name)]):
        raise InputError(f"{path} exists, and raymotion did not write it, or it was edited since. Choose another name.")


def unlisted_files(path: Path, earlier_files: EarlierFiles) -> list[str]:
    """List the files in a folder that we did not write, or that were edited since."""
    ledger = _ledger_of(path, earlier_files)
    names = [name for name in LocalFolder(path).files() if name not in (LEDGER_FILE, ".lock")]
    return [name for name in names if ledger.get(name) != _hashed(path / name) and not name.startswith(_STAGING)]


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


def _install(staging: Staging, target: Path, earlier_files: EarlierFiles) -> None:
    new = {name: _hashed(staging.path / name) for name in LocalFolder(staging.path).files()}
    ledger = {name: hashed for name, hashed in _ledger_of(target, earlier_files).items() if (target / name).is_file()}
    in_the_way = [name for name in new if not _is_free(target / name, [ledger.get(name), new[name]])]
    if in_the_way:
        raise InputError(
            f"{target} has files that raymotion did not write, or that were edited since: {listed(in_the_way, 8)}. "
            "Nothing was changed. Rename or move them, or choose another folder."
        )
    stale = [
        name for name in staging.outdated if name in ledger.keys() - new and _hashed(target / name) == ledger[name]
    ]
    if not (target / LEDGER_FILE).exists():
        _back_up([name for name in [*new, *stale] if name in ledger and ledger[name] != new.get(name)], target)
    kept = {name: hashed for name, hashed in (ledger | new).items() if name not in stale}
    LEDGER.write(staging.path / LEDGER_FILE, {"files": dict(sorted(kept.items()))})
    move_files(staging.path, target)
    for name in stale:
        (target / name).unlink(missing_ok=True)


def _is_free(path: Path, ours: Collection[str | None]) -> bool:
    if not path.is_file():
        return not (path.exists() or path.is_symlink())
    return not path.stat().st_size or _hashed(path) in ours


def _ledger_of(folder: Path, earlier_files: EarlierFiles) -> dict[str, str]:
    path = folder / LEDGER_FILE
    if not path.exists():
        return {name: _hashed(folder / name) for name in earlier_files(folder)}
    files = LEDGER.read(path).get("files")
    if not isinstance(files, dict):
        raise LEDGER.damaged(path, KeyError("files"))
    return files


def _back_up(names: Collection[str], folder: Path) -> None:
    """Keep a copy of files that only look like ours, because the user may have edited them."""
    for name in names:
        LocalFolder(folder / BACKUP).write(name, (folder / name).read_bytes())
    if names:
        logger.warning(f"An earlier raymotion wrote {folder}. The files that this replaces are in {folder / BACKUP}.")


def _hashed(file: Path) -> str:
    if file.stat().st_size > LARGEST_TEXT:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()[:16]
    # Git may check text out with other line endings.
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
