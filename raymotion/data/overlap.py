"""Recognise a model's training frames in another corpus, whatever its takes are called and however they are split."""

import numpy as np

from raymotion.data.corpus import Corpus, MotionSpec, Split, Take
from raymotion.data.mapped import streamed
from raymotion.data.shared_frames import Motion, pairs_sharing_frames

MOST_TAKES = 2000
FEWEST_JOINTS = 6
_ROWS_AT_ONCE = 100_000
_STORED = np.dtype("<u8")

Joints = slice | list[int]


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
    return [_label(take) for take in takes]


def takes_shared(corpus: Corpus, split: Split, other: Corpus, other_split: Split) -> list[str]:
    """Name the takes of a split that share frames with a split of `other`, which may have another rate or skeleton."""
    joints = common_joints(corpus.spec, other.spec)
    if joints is None:
        return []
    takes, held_out = _motions(corpus, split, joints[0])
    _, trained = _motions(other, other_split, joints[1])
    return [_label(takes[index]) for index in sorted({index for index, _ in pairs_sharing_frames(held_out, trained)})]


def common_joints(first: MotionSpec, second: MotionSpec) -> tuple[Joints, Joints] | None:
    """Give the joints of each that the other has too, or None if they are too few to recognise a pose by."""
    if first.dims != second.dims:
        return None
    if first.skeleton.parents == second.skeleton.parents:
        return slice(None), slice(None)
    roles = sorted(first.skeleton.roles.keys() & second.skeleton.roles.keys())
    if len(roles) < FEWEST_JOINTS:
        return None
    return [first.skeleton.roles[role] for role in roles], [second.skeleton.roles[role] for role in roles]


def _motions(corpus: Corpus, split: Split, joints: Joints) -> tuple[list[Take], list[Motion]]:
    takes = [take for take in corpus.takes if take.rows(split)]
    spans = [take.rows(split) for take in takes]
    return takes, [Motion(corpus.positions[span.start : span.stop, joints], corpus.spec.fps) for span in spans]


def _label(take: Take) -> str:
    return take.name if take.subject == take.name else f"{take.subject} {take.name}".strip()


def _hashed(corpus: Corpus, rows: np.ndarray) -> np.ndarray:
    """Hash each of these frames together with the next one."""
    pairs = np.stack([corpus.positions[rows], corpus.positions[rows + 1]], axis=1)
    words = pairs.reshape(len(rows), 2 * corpus.positions[0].size).view(np.uint32)
    # A polynomial hash, which wraps around at 64 bits.
    powers = np.cumprod(np.full(words.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return np.asarray(words.astype(np.uint64) @ powers)
