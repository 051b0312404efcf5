"""Turn a reader's recordings into a corpus: cut out gaps, resample, centre on the root and split."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raymotion.data.corpus import Corpus, Take
from raymotion.data.recording import Recording, Source, listed
from raymotion.data.rig import continuous
from raymotion.data.scales import measure_scales
from raymotion.data.splits import assign_splits, train_frames
from raymotion.errors import InputError


def assemble(source: Source, origin: str) -> Corpus:
    spec, notes = source.spec, list(source.notes)
    if broken := [r.label for r in source.recordings if not np.isfinite(r.positions).all()]:
        notes.append(
            f"NaN or missing frames were cut out of {listed(broken)}. Fill the gaps to keep those takes whole."
        )
    pieces = [_resampled(piece, spec.fps) for recording in source.recordings for piece in _unbroken_pieces(recording)]
    usable = [piece for piece in pieces if len(piece.positions) > spec.window]
    if short := sorted(piece.label for piece in pieces if len(piece.positions) <= spec.window):
        fate = "kept but never used" if source.keeps_short_takes else "left out"
        notes.append(f"Too short for a window, which needs {spec.window + 1} frames, and {fate}: {listed(short)}.")
    if not usable:
        raise InputError(
            f"{origin}: no take is long enough for a window. Supply takes of at least {spec.window + 1} frames at "
            f"{spec.fps:g} Hz, or import with a shorter --history and --horizon"
            + (f"; {listed(broken)} had NaN frames." if broken else ".")
        )
    kept, remarks = assign_splits(pieces if source.keeps_short_takes else usable, spec)
    # Sorted, so that the same data gives the same windows in whichever form it came.
    kept.sort(key=lambda recording: (recording.subject, recording.name))

    takes, start = [], 0
    positions = np.empty((sum(len(piece.positions) for piece in kept), spec.joints, spec.dims), dtype=np.float32)
    for piece, trained in zip(kept, train_frames(kept, spec), strict=True):
        frames = len(piece.positions)
        positions[start : start + frames] = piece.positions - (piece.positions[:, :1] if spec.rooted else 0)
        takes.append(
            Take(
                subject=piece.subject,
                name=piece.name,
                action=piece.action,
                start=start,
                frames=frames,
                train_frames=trained,
                held_out_for="test" if piece.split == "test" else "validation",
            )
        )
        start += frames
    turned = [continuous(piece.rotations) for piece in kept if piece.rotations is not None]
    rotations = np.concatenate(turned, dtype=np.float32) if turned else None
    corpus = Corpus(source.name, spec, tuple(takes), positions, source.synthetic, (*notes, *remarks), rotations)
    return (
        corpus if spec.benchmark else replace(corpus, spec=spec.model_copy(update={"scales": measure_scales(corpus)}))
    )


def _unbroken_pieces(recording: Recording) -> Iterator[Recording]:
    finite = np.isfinite(recording.positions).all(axis=(1, 2))
    if finite.all():
        yield recording
        return
    for start, stop in np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2):
        yield recording.cut(start, stop)


def _resampled(recording: Recording, fps: float) -> Recording:
    """Keep every n-th frame where the rates allow it, and otherwise interpolate linearly."""
    step, frames = (recording.fps or fps) / fps, len(recording.positions)
    whole = abs(step - round(step)) < 1e-3 * step

    def resample(values: np.ndarray) -> np.ndarray:
        if whole or frames < 2:
            return values[:: max(1, round(step))]
        times = np.arange(0, frames - 1 + 1e-9, step)
        before = np.minimum(times.astype(int), frames - 2)
        share = (times - before).astype(np.float32)[:, None, None]
        return (1 - share) * values[before] + share * values[before + 1]

    rotations = recording.rotations
    if rotations is not None:
        rotations = resample(continuous(rotations))
        rotations = rotations / np.linalg.norm(rotations, axis=-1, keepdims=True)
    return replace(recording, positions=resample(recording.positions), rotations=rotations, fps=None)
