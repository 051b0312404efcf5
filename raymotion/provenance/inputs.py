"""The files that a method's code reads. They are part of a result's identity, as the code itself is."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from raymotion.provenance.opened import SETTINGS_SUFFIXES, Opened, opened_by, stamp_of
from raymotion.provenance.sources import import_root, sources_of
from raymotion.provenance.syntax import syntax_of
from raymotion.storage import Folder
from raymotion.storage.formats import INPUTS

INPUTS_FILE = "inputs.json"
ABSENT = "absent"
_INPUT_SUFFIXES = (*SETTINGS_SUFFIXES, ".npy", ".npz", ".pt", ".pth", ".csv")

Inputs = dict[str, str]
"""The hash of each file, by its path from the folder that the method is imported from, or else its absolute one."""


def files_read(module: str) -> dict[str, Opened]:
    """List what `module` and its helpers have read in this process, or imported by a computed name."""
    sources = [source for source in sources_of([module]) if not source.is_own]
    if not sources:
        return {}
    root = import_root(module)
    imported = {source.path.resolve() for source in sources}
    found = {}
    for path, opened in opened_by({source.module for source in sources}).items():
        is_beside = path.is_relative_to(root)
        is_cache = any(part.startswith((".", "torchinductor")) for part in path.parts)
        is_input = is_beside or opened.is_direct or (path.suffix in _INPUT_SUFFIXES and not is_cache)
        if is_input and path not in imported and not path.is_dir():
            found[path.relative_to(root).as_posix() if is_beside else str(path)] = opened
    return found


def inputs_now(module: str, names: Mapping[str, object]) -> Inputs:
    """Hash these files as they are on the disk."""
    paths = {name: import_root(module) / name for name in names}
    return {name: _hash(path, stamp_of(path)) for name, path in paths.items()}


def changed_inputs(module: str, recorded: Inputs) -> list[str]:
    return sorted(name for name, now in inputs_now(module, recorded).items() if now != recorded[name])


def outdated_reads(module: str) -> list[str]:
    """List the files that were edited after this process read them on import, and so will not read again."""
    read = files_read(module).items()
    return [name for name, own in read if own.on_import and own.stamp != stamp_of(import_root(module) / name)]


def stored_inputs(folder: Folder, name: str = INPUTS_FILE) -> Inputs:
    """Read what a job or a cached stage had read."""
    return dict(INPUTS.loads(folder.read(name), f"{folder}/{name}")["files"]) if folder.has(name) else {}


def store_inputs(inputs: Inputs, folder: Folder) -> None:
    folder.write(INPUTS_FILE, INPUTS.dumps({"files": stored_inputs(folder) | inputs}).encode())


@cache
def _hash(path: Path, stamp: tuple[int, int] | None) -> str:
    if stamp is None or not path.is_file():
        return ABSENT
    if path.suffix == ".py":
        return syntax_of(path.read_bytes(), "").digest
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
