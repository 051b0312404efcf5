"""Resolve `--data`: `demo`, the name of an imported corpus, or a path that is imported on first use."""

import hashlib
import logging
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.pipeline import corpus_from, files_read
from raymotion.datasets.leaks import with_leak
from raymotion.datasets.readers.request import Mapper, one_by_one
from raymotion.datasets.removal import remove_corpus
from raymotion.datasets.sharing import fetch_corpus, keep_corpus, shared_corpora
from raymotion.datasets.store import MANIFEST, is_corpus, load_corpus, save_corpus
from raymotion.errors import InputError, listed
from raymotion.storage import LocalFolder
from raymotion.storage.formats import CORPUS
from raymotion.storage.workspace import Workspace, checked_name, is_name

DEMO = "demo"
IMPORTER = b"5"
"""Raise it when the same files should give another corpus, so that paths are imported again."""

logger = logging.getLogger(__name__)


def open_corpus(data: str | Path, workspace: Workspace, each: Mapper = one_by_one) -> Corpus:
    return with_leak(_opened(data, workspace, each), workspace)


def _opened(data: str | Path, workspace: Workspace, each: Mapper) -> Corpus:
    if data == DEMO:
        from raymotion.datasets import demo

        folder = workspace.corpora / f".demo-{demo.VERSION}"
        return _stored(folder, lambda: assemble(demo.generate(), DEMO))
    if isinstance(data, str) and is_name(data):
        fetch_corpus(data, workspace)
        if is_corpus(workspace.corpora / data):
            return load_corpus(workspace.corpora / data)
    path = Path(data).expanduser()
    if not str(data) or not path.exists():
        if by_fingerprint := find_corpus(str(data), workspace):
            return by_fingerprint
        stored = {*(folder.name for folder in _folders(workspace)), *shared_corpora(workspace)}
        names = ", ".join([DEMO, *sorted(filter(is_name, stored))])
        raise InputError(f"Unknown dataset '{data}': there is no such file or folder. Give a path, or one of: {names}.")
    if is_corpus(path):
        return load_corpus(path)
    return _stored(workspace.corpora / f".imported-{_content_hash(path)}", lambda: corpus_from(path, None, {}, each))


def import_corpus(
    path: Path,
    name: str,
    workspace: Workspace,
    skeleton: Path | None = None,
    options: dict[str, Any] | None = None,
    each: Mapper = one_by_one,
    may_replace: bool = False,
) -> Corpus:
    """Store the data at `path` as `name`."""
    if checked_name(name) == DEMO:
        raise InputError(f"'{DEMO}' names the built-in synthetic corpus. Choose another --name.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if is_corpus(path) and (skeleton or options):
        raise InputError(f"{path} is a finished corpus, which options cannot change. Import its source with them.")
    corpus = replace(
        load_corpus(path) if is_corpus(path) else corpus_from(path, skeleton, options or {}, each), name=name
    )
    fetch_corpus(name, workspace)
    folder = workspace.corpora / name
    stored = CORPUS.read(folder / MANIFEST) if is_corpus(folder) and not may_replace else {}
    gains_path = stored.get("fingerprint") == corpus.fingerprint and corpus.root is not None and not stored.get("root")
    if (may_replace or gains_path) and is_corpus(folder):
        # The new one is safely on the disk before the old one goes.
        with tempfile.TemporaryDirectory(dir=workspace.root, prefix=".replacing-") as scratch:
            save_corpus(corpus, Path(scratch) / "corpus")
            if (users := remove_corpus(name, workspace)) and not gains_path:
                logger.warning("The earlier '%s' stays for %s, which used it.", name, listed(users))
            (Path(scratch) / "corpus").rename(folder)
    if _stored(folder, lambda: corpus).fingerprint != corpus.fingerprint:
        raise InputError(f"The corpus '{name}' exists with other data. Give --replace, or choose another --name.")
    keep_corpus(corpus, workspace)
    return with_leak(corpus, workspace)


def find_corpus(fingerprint: str, workspace: Workspace) -> Corpus | None:
    for name, stored in shared_corpora(workspace).items():
        if stored == fingerprint:
            fetch_corpus(name, workspace)
    for folder in _folders(workspace):
        if CORPUS.read(folder / MANIFEST).get("fingerprint") == fingerprint:
            return with_leak(load_corpus(folder), workspace)
    return None


def _folders(workspace: Workspace) -> list[Path]:
    return sorted((manifest.parent for manifest in workspace.corpora.glob(f"*/{MANIFEST}")), reverse=True)


def _stored(folder: Path, make: Callable[[], Corpus]) -> Corpus:
    if not folder.exists():
        corpus = make()
        with LocalFolder(folder.parent).lock():
            if not folder.exists():
                save_corpus(corpus, folder)
    return load_corpus(folder)


def _content_hash(path: Path) -> str:
    combined = hashlib.sha256(IMPORTER)
    path = path.resolve()
    for file in files_read(path):
        # Subjects and takes are named by their folders and files, so a name is part of the content.
        combined.update(file.relative_to(path.parent).as_posix().encode(errors="replace"))
        with file.open("rb") as content:
            combined.update(hashlib.file_digest(content, "sha256").digest())
    return combined.hexdigest()[:16]
