"""Turn a reader's recordings into a corpus: cut out gaps, resample, centre on the root and split."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raymotion.data.corpus import Corpus, Take
from raymotion.data.glitches import jumps
from raymotion.data.mapped import Stash, allocate, streamed
from raymotion.data.recording import Recording, Source, listed
from raymotion.data.rig import continuous
from raymotion.data.scales import measure_scales
from raymotion.data.splits import assign_splits, train_frames
from raymotion.errors import InputError


def assemble(source: Source, origin: str) -> Corpus:
    spec, notes = source.spec, list(source.notes)
    pieces, broken, jumpy, stash = list[Recording](), list[str](), list[str](), Stash()
    for recording in streamed(source.recordings):
        finite = np.isfinite(recording.positions).all(axis=(1, 2))
        broken += [] if finite.all() else [recording.label]
        for start, stop in np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2):
            cuts = [] if source.is_fixed else start + jumps(recording.positions[start:stop])
            jumpy += [f"{recording.label} at frame {frame}" for frame in cuts[:1]]
            for first, last in pairwise([start, *(cuts if source.cuts_jumps else ()), stop]):
                piece = recording if last - first == len(finite) else recording.cut(first, last)
                pieces.append(_resampled(piece, spec.fps, stash))
    if broken:
        notes.append(
            f"NaN or missing frames were cut out of {listed(broken)}. Fill the gaps to keep those takes whole."
        )
    if jumpy:
        notes.append(
            f"Takes were cut where a joint jumps: {listed(jumpy)}."
            if source.cuts_jumps
            else f"A joint jumps in {listed(jumpy)}, as when tracking is lost or clips join. Import with --cut-jumps."
        )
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
    kept, remarks = assign_splits(
        pieces if source.keeps_short_takes else usable, spec, finds_copies=not source.is_fixed
    )
    # Sorted, so that the same data gives the same windows in whichever form it came.
    kept.sort(key=lambda recording: (recording.subject, recording.name))

    takes, start = [], 0
    positions = allocate((total := sum(len(piece.positions) for piece in kept), spec.joints, spec.dims))
    rotations = allocate((total, len(spec.rig.joints), 4)) if spec.rig else None
    for piece, trained in streamed(zip(kept, train_frames(kept, spec), strict=True)):
        frames = len(piece.positions)
        positions[start : start + frames] = piece.positions - (piece.positions[:, :1] if spec.rooted else 0)
        if rotations is not None and piece.rotations is not None:
            rotations[start : start + frames] = continuous(piece.rotations)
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
    corpus = Corpus(source.name, spec, tuple(takes), positions, source.synthetic, (*notes, *remarks), rotations)
    return (
        corpus
        if spec.benchmark in ("h36m", "humaneva")
        else replace(corpus, spec=spec.model_copy(update={"scales": measure_scales(corpus)}))
    )


def _resampled(recording: Recording, fps: float, stash: Stash) -> Recording:
    """Keep every n-th frame where the rates allow it, and otherwise interpolate linearly."""
    step, frames = (recording.fps or fps) / fps, len(recording.positions)
    whole = abs(step - round(step)) < 1e-3 * step

    def resample(values: np.ndarray) -> np.ndarray:
        if whole or frames < 2:
            return values[:: max(1, round(step))]
        times = np.arange(0, frames - 1 + 1e-9, step)
        before = np.minimum(times.astype(int), frames - 2)
        share = (times - before).astype(np.float32)[:, None, None]
        return stash((1 - share) * values[before] + share * values[before + 1])

    rotations = recording.rotations
    if rotations is not None:
        rotations = resample(continuous(rotations))
        rotations = stash(rotations / np.linalg.norm(rotations, axis=-1, keepdims=True))
    return replace(recording, positions=resample(recording.positions), rotations=rotations, fps=None)
