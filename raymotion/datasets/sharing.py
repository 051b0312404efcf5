"""Keep corpora in the shared storage, so that a new head finds them."""

from raymotion.data.corpus import Corpus
from raymotion.datasets.store import MANIFEST, is_corpus, save_corpus
from raymotion.errors import InputError
from raymotion.storage import Folder, LocalFolder
from raymotion.storage.files import atomic
from raymotion.storage.formats import CORPUS
from raymotion.storage.workspace import Workspace


def shared_corpora(workspace: Workspace) -> dict[str, str]:
    """The fingerprint of each corpus in the storage, by its folder's name."""
    corpora = workspace.storage / "corpora"
    manifests = [name for name in corpora.files() if name.endswith(f"/{MANIFEST}")] if workspace.has_storage else []
    return {
        name.removesuffix(f"/{MANIFEST}"): CORPUS.loads(corpora.read(name), f"{corpora}/{name}").get("fingerprint", "")
        for name in manifests
    }


def held_corpora(workspace: Workspace) -> dict[str, str]:
    """The same for the workspace on this machine."""
    manifests = sorted(workspace.corpora.glob(f"*/{MANIFEST}"))
    return {manifest.parent.name: CORPUS.read(manifest).get("fingerprint", "") for manifest in manifests}


def copy_corpus(source: Folder, target: Folder) -> None:
    """Copy a corpus's files. The manifest goes last, because it marks the folder as a corpus."""
    for file in sorted(source.files(), key=MANIFEST.__eq__):
        target.write(file, source.read(file))


def fetch_corpus(name: str, workspace: Workspace) -> None:
    """Copy the storage's corpus of that name, if there is one, into the workspace."""
    shared = workspace.storage / "corpora" / name
    local = workspace.corpora / name
    if workspace.has_storage and not local.exists() and shared.has(MANIFEST):
        with atomic(local) as scratch:
            scratch.mkdir()
            copy_corpus(shared, LocalFolder(scratch))


def keep_corpus(corpus: Corpus, workspace: Workspace) -> None:
    """Make sure that the workspace and its storage hold `corpus`, for whatever reopens work that was done on it."""
    same = [name for name, fingerprint in held_corpora(workspace).items() if fingerprint == corpus.fingerprint]
    name = corpus.name if corpus.name in same else min(same, default=f".kept-{corpus.fingerprint}")
    if not is_corpus(workspace.corpora / name):
        save_corpus(corpus, workspace.corpora / name)
    if not workspace.has_storage:
        return
    shared = workspace.storage / "corpora" / name
    stored = shared_corpora(workspace).get(name)
    if stored is None:
        copy_corpus(LocalFolder(workspace.corpora / name), shared)
    elif stored != corpus.fingerprint:
        raise InputError(f"{shared} holds other data than this workspace's '{name}'. Import it under another --name.")
