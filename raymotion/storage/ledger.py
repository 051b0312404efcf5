"""Write into a folder that may also hold the user's files. A ledger there lists ours, and only those are replaced."""

import hashlib
import logging
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from raymotion.errors import InputError, listed
from raymotion.files import Format
from raymotion.storage.folder import LocalFolder

LEDGER = Format("file-list", 1)
LEDGER_FILE = "raymotion-files.json"
BACKUP = ".before-raymotion-0.2"

logger = logging.getLogger(__name__)

EarlierFiles = Callable[[Path], Collection[str]]
"""Lists the files in a folder that, by their content, are from a release that kept no ledger."""


@contextmanager
def staged(folder: Path, outdated: Collection[str], earlier_files: EarlierFiles) -> Iterator[Path]:
    """Yield an empty folder to write in, and then move its files into `folder`, unless one would replace the user's.

    Those of `outdated` that were not written again are deleted, if they are ours.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    with tempfile.TemporaryDirectory(prefix="raymotion-") as scratch:
        yield Path(scratch)
        _install(LocalFolder(Path(scratch)), LocalFolder(folder), outdated, earlier_files)


def _install(source: LocalFolder, target: LocalFolder, outdated: Collection[str], earlier_files: EarlierFiles) -> None:
    new = {name: _hashed(source.read(name)) for name in source.files()}
    has_ledger = (target.path / LEDGER_FILE).exists()
    ledger = {name: hashed for name, hashed in _ledger_of(target, earlier_files).items() if target.has(name)}

    def is_free(name: str) -> bool:
        path = target.path / name
        if not path.is_file():
            return not (path.exists() or path.is_symlink())
        return _hashed(target.read(name)) in (ledger.get(name), new.get(name))

    in_the_way = [name for name in new if not is_free(name)]
    if in_the_way:
        raise InputError(
            f"{target} has files that raymotion did not write, or that were edited since: {listed(in_the_way, 8)}. "
            "Nothing was changed. Rename or move them, or choose another folder."
        )
    stale = [name for name in outdated if name in ledger and name not in new and is_free(name)]
    if not has_ledger:
        _back_up([name for name in [*new, *stale] if name in ledger and ledger[name] != new.get(name)], target)

    try:
        for name in new:
            target.write(name, source.read(name))
            ledger[name] = new[name]
        for name in stale:
            target.remove(name)
            del ledger[name]
    finally:
        LEDGER.write(target.path / LEDGER_FILE, {"files": dict(sorted(ledger.items()))})


def unlisted_files(path: Path, earlier_files: EarlierFiles) -> list[str]:
    """List the files in a folder that we did not write, or that were edited since."""
    folder = LocalFolder(path)
    ledger = _ledger_of(folder, earlier_files)
    names = [name for name in folder.files() if name not in (LEDGER_FILE, ".lock")]
    return [name for name in names if ledger.get(name) != _hashed(folder.read(name))]


def _ledger_of(folder: LocalFolder, earlier_files: EarlierFiles) -> dict[str, str]:
    path = folder.path / LEDGER_FILE
    if not path.exists():
        return {name: _hashed(folder.read(name)) for name in earlier_files(folder.path)}
    files = LEDGER.read(path).get("files")
    if not isinstance(files, dict):
        raise LEDGER.damaged(path, KeyError("files"))
    return files


def _back_up(names: Collection[str], folder: LocalFolder) -> None:
    """Keep a copy of files that only look like ours, because the user may have edited them."""
    for name in names:
        (folder / BACKUP).write(name, folder.read(name))
    if names:
        logger.warning(f"An earlier raymotion wrote {folder}. The files that this replaces are in {folder / BACKUP}.")


def _hashed(content: bytes) -> str:
    # Git may check text out with other line endings.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]
