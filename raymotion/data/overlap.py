"""Recognise a model's training frames in another corpus, whatever its takes are called and however they are split."""

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.data.mapped import streamed

MOST_TAKES = 2000
_ROWS_AT_ONCE = 100_000
_STORED = np.dtype("<u8")


def frame_hashes(corpus: Corpus, split: Split) -> str:
    """Hash the first, middle and last movement of each take in a split, as hexadecimal text."""
    spans = [take.rows(split) for take in corpus.takes]
    spans = [span for span in spans if len(span) > 1]
    spans = spans[:: 1 + len(spans) // MOST_TAKES]
    of_each_take = [(span[0], span[len(span) // 2 - 1], span[-2]) for span in spans]
    rows = np.array(of_each_take, dtype=int).ravel()
    # A still pose, such as a T-pose, may open every take of a dataset.
    moves = (corpus.positions[rows] != corpus.positions[rows + 1]).any((1, 2))
    return np.unique(_hashed(corpus, rows[moves])).astype(_STORED).tobytes().hex()


def takes_with(hashes: str, corpus: Corpus, split: Split) -> list[str]:
    """Name the takes of a split that hold any of the hashed frames."""
    wanted = np.frombuffer(bytes.fromhex(hashes), dtype=_STORED)
    spans = [take.rows(split) for take in corpus.takes]
    rows = np.concatenate([np.arange(span.start, span.stop - 1) for span in spans])
    pieces = streamed(np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE))
    found = np.concatenate([piece[np.isin(_hashed(corpus, piece), wanted)] for piece in pieces])
    takes = [take for take in corpus.takes if ((found >= take.start) & (found < take.start + take.frames)).any()]
    return [f"{take.subject} {take.name}".strip() for take in takes]


def _hashed(corpus: Corpus, rows: np.ndarray) -> np.ndarray:
    """Hash each of these frames together with the next one."""
    pairs = np.stack([corpus.positions[rows], corpus.positions[rows + 1]], axis=1)
    words = pairs.reshape(len(rows), 2 * corpus.positions[0].size).view(np.uint32)
    # A polynomial hash, which wraps around at 64 bits.
    powers = np.cumprod(np.full(words.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return np.asarray(words.astype(np.uint64) @ powers)
