"""Tell whether a corpus's held-out frames are also trained on. A benchmark or a stored corpus keeps its splits."""

from contextlib import suppress
from dataclasses import replace

from raymotion.data.corpus import Corpus, Split
from raymotion.data.overlap import takes_shared
from raymotion.storage.formats import Format
from raymotion.storage.workspace import Workspace

_CACHED = Format("cached-leak", 1)
_TRAINED_BESIDE: dict[Split, Split] = {"test": "full", "validation": "train"}


def with_leak(corpus: Corpus, workspace: Workspace) -> Corpus:
    """Give the corpus its `leak`. The search runs once for each fingerprint."""
    leak = cached_leak(corpus.fingerprint, workspace)
    if leak is None:
        leak = _leak_of(corpus)
        with suppress(OSError):  # The workspace may be someone else's.
            _CACHED.write(workspace.root / _place(corpus.fingerprint), {"leak": leak})
    return corpus if leak == corpus.leak else replace(corpus, leak=leak)


def cached_leak(fingerprint: str, workspace: Workspace) -> str | None:
    path = workspace.root / _place(fingerprint)
    return str(_CACHED.read(path)["leak"]) if path.is_file() else None


def _place(fingerprint: str) -> str:
    return f"stages/leak-{fingerprint}.json"


def _leak_of(corpus: Corpus) -> str:
    counts = []
    for split, trained in _TRAINED_BESIDE.items():
        if shared := takes_shared(corpus, split, corpus, trained):
            counts.append(f"{len(shared)} of {sum(bool(take.rows(split)) for take in corpus.takes)} {split} takes")
    return f"training has frames of {' and '.join(counts)}" if counts else ""
