"""List and remove corpora. One that a sweep or model used loses its name, and stays for that work."""

import shutil
import uuid
from typing import Any

from raymotion.datasets.sharing import copy_corpus, fetch_corpus, held_corpora, shared_corpora
from raymotion.datasets.store import FILES, MANIFEST
from raymotion.errors import InputError, listed, unknown
from raymotion.storage import Folder, LocalFolder
from raymotion.storage.formats import CORPUS
from raymotion.storage.workspace import Workspace, is_name

_MANIFESTS = {"runs": "run.json", "sweeps": "sweep.json", "studies": "study.json"}


def users_of(workspace: Workspace) -> dict[str, bytes]:
    """The manifest of each run, sweep and study. It holds the fingerprint of its corpus."""
    return {
        f"{kind}/{name.partition('/')[0]}": (root / kind).read(name)
        for root in dict.fromkeys([LocalFolder(workspace.root), workspace.storage])
        for kind, manifest in _MANIFESTS.items()
        for name in (root / kind).files()
        if name.partition("/")[2] == manifest
    }


def list_corpora(workspace: Workspace) -> list[dict[str, Any]]:
    """Describe each corpus in the workspace and its storage.

    `name` is what `--data` takes. That is the fingerprint for one that was given as a path, replaced or removed.
    """
    users = users_of(workspace)
    held = held_corpora(workspace)
    rows: list[dict[str, Any]] = []
    for folder, fingerprint in sorted(
        (shared_corpora(workspace) | held).items(), key=lambda pair: not is_name(pair[0])
    ):
        if is_name(folder) or all(row["fingerprint"] != fingerprint for row in rows):
            home = (LocalFolder(workspace.root) if folder in held else workspace.storage) / "corpora" / folder
            manifest = CORPUS.loads(home.read(MANIFEST), str(home))
            rows.append(
                {"name": folder if is_name(folder) else fingerprint, "imported_as": manifest["name"]}
                | {"fingerprint": fingerprint, "synthetic": manifest["synthetic"], "takes": len(manifest["takes"])}
                | {"frames": sum(take["frames"] for take in manifest["takes"])}
                | {"used_by": sorted(work for work, text in users.items() if fingerprint.encode() in text)}
            )
    return rows


def remove_corpus(name: str, workspace: Workspace) -> list[str]:
    """Free a name, or delete a nameless corpus by its fingerprint. Gives the work that the frames stay for."""
    known = shared_corpora(workspace) | held_corpora(workspace)
    by_name = is_name(name) and name in known
    folders = [name] if by_name else [each for each in known if known[each] == name and not is_name(each)]
    if not folders:
        names = [row["name"] for row in list_corpora(workspace)]
        raise unknown("dataset", name, names) if names else InputError(f"{workspace.root} has no dataset to remove.")
    fingerprint = known[folders[0]]
    users = sorted(work for work, text in users_of(workspace).items() if fingerprint.encode() in text)
    if users and not by_name:
        raise InputError(f"{users[0]} needs the dataset {name}. Delete that work first.")
    for folder in folders:
        _require_only_ours(LocalFolder(workspace.corpora / folder))
        _require_only_ours(workspace.storage / "corpora" / folder)
    kept = f".kept-{fingerprint}"
    for folder in folders:
        if users:
            fetch_corpus(folder, workspace)
        local = workspace.corpora / folder
        shared = workspace.storage / "corpora"
        if workspace.has_storage:
            if users and not (shared / kept).has(MANIFEST):
                copy_corpus(LocalFolder(local), shared / kept)
            (shared / folder).remove(MANIFEST)  # First, so that what is left is never taken for a corpus.
            (shared / folder).clear()
        if users and not (workspace.corpora / kept).exists():
            local.rename(workspace.corpora / kept)
        elif local.exists():
            (workspace.root / ".trash").mkdir(exist_ok=True)
            shutil.rmtree(local.rename(workspace.root / ".trash" / uuid.uuid4().hex))
    return users


def _require_only_ours(corpus: Folder) -> None:
    others = [name for name in corpus.files() if name not in FILES and not name.startswith(".")]
    if others:
        raise InputError(f"{corpus} has files that raymotion did not write ({listed(others)}). Move them out first.")
