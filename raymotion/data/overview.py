"""The facts that `data info` shows."""

from typing import Any

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import scored_windows

_SPLITS: tuple[Split, ...] = ("train", "validation", "test")


def overview(corpus: Corpus) -> dict[str, Any]:
    spec = corpus.spec
    return {
        "name": corpus.name,
        "synthetic": corpus.synthetic,
        "fingerprint": corpus.fingerprint,
        "fps": spec.fps,
        "history": spec.history,
        "horizon": spec.horizon,
        "joints": spec.skeleton.joints,
        "takes": len(corpus.takes),
        "frames": len(corpus.positions),
        "splits": {split: _counts(corpus, split) for split in _SPLITS},
        "warnings": list(corpus.notes),
    }


def _counts(corpus: Corpus, split: Split) -> dict[str, int]:
    takes = [take for take in corpus.takes if take.rows(split)]
    return {
        "subjects": len({take.subject for take in takes}),
        "takes": len(takes),
        "frames": sum(len(take.rows(split)) for take in takes),
        "windows": len(scored_windows(corpus, split)),
    }
