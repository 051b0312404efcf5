"""Turn a reader's recordings into a corpus: cut out gaps, centre on the root and assign splits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from raymotion.data.corpus import Corpus, MotionSpec, Take
from raymotion.errors import InputError

VALIDATION_SHARE = 0.2

RecordingSplit = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Recording:
    subject: str
    name: str
    action: str
    split: RecordingSplit
    positions: np.ndarray
    """`[frames, J, 3]` metres."""

    @property
    def label(self) -> str:
        return f"{self.subject}/{self.name}"


@dataclass(frozen=True)
class Source:
    """What a reader found. Without validation recordings, validation is carved from the training ones."""

    name: str
    spec: MotionSpec
    recordings: Sequence[Recording]
    notes: list[str] = field(default_factory=list)
    synthetic: bool = False


def assemble(source: Source, origin: str) -> Corpus:
    spec, notes = source.spec, list(source.notes)
    # Sorted, so that the same data gives the same windows in whichever form it came.
    recordings = sorted(source.recordings, key=lambda recording: (recording.subject, recording.name))
    if broken := [r.label for r in recordings if not np.isfinite(r.positions).all()]:
        notes.append(
            f"NaN or infinite frames were cut out of {listed(broken)}. Fill the gaps to keep those takes whole."
        )
    pieces = [piece for recording in recordings for piece in _unbroken_pieces(recording)]
    usable = [piece for piece in pieces if len(piece.positions) > spec.window]
    if short := [piece.label for piece in pieces if len(piece.positions) <= spec.window]:
        notes.append(f"Too short for a window, which needs {spec.window + 1} frames, and left out: {listed(short)}.")
    if not usable:
        raise InputError(
            f"{origin}: no take is long enough for a window. Supply takes of at least {spec.window + 1} frames"
            + (f" without NaN; {listed(broken)} had NaN or infinite frames." if broken else ".")
        )

    takes, start = [], 0
    for piece, train_frames in zip(usable, _train_frames(usable, spec), strict=True):
        takes.append(
            Take(
                subject=piece.subject,
                name=piece.name,
                action=piece.action,
                start=start,
                frames=len(piece.positions),
                train_frames=train_frames,
                held_out_for="test" if piece.split == "test" else "validation",
            )
        )
        start += len(piece.positions)
    positions = np.concatenate([piece.positions - piece.positions[:, :1] for piece in usable], dtype=np.float32)
    return Corpus(source.name, spec, tuple(takes), positions, source.synthetic, tuple(notes))


def listed(names: Sequence[str], shown: int = 4) -> str:
    rest = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + rest


def _unbroken_pieces(recording: Recording) -> Iterator[Recording]:
    finite = np.isfinite(recording.positions).all(axis=(1, 2))
    if finite.all():
        yield recording
        return
    edges = np.flatnonzero(np.diff(finite, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        yield replace(recording, name=f"{recording.name} [{start}:{stop}]", positions=recording.positions[start:stop])


def _train_frames(recordings: Sequence[Recording], spec: MotionSpec) -> list[int]:
    """How many leading frames of each recording stay in the training part.

    Each subject's action gives up its shortest take or, if it has one take and that is long, the end of it.
    """
    kept = [len(recording.positions) if recording.split == "train" else 0 for recording in recordings]
    if any(recording.split == "validation" for recording in recordings):
        return kept
    groups = defaultdict(list)
    for index, recording in enumerate(recordings):
        if recording.split == "train":
            groups[recording.subject, recording.action].append(index)
    for members in groups.values():
        shortest = min(members, key=kept.__getitem__)
        tail = max(spec.window + 2 * spec.history, round(VALIDATION_SHARE * kept[shortest]))
        if len(members) > 1:
            kept[shortest] = 0
        elif kept[shortest] - tail >= 2 * spec.window:
            kept[shortest] -= tail
    return kept
