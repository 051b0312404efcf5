"""Turn a clean dataset into a corpus: cut out gaps, resample, centre on the root and split."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raymotion.data.corpus import Corpus, Take
from raymotion.data.mapped import Stash, allocate, streamed
from raymotion.data.rig import continuous
from raymotion.data.scales import measure_scales
from raymotion.datasets.importing.glitches import jumps
from raymotion.datasets.importing.splits import assign_splits, train_frames
from raymotion.datasets.recordings import CleanDataset, Recording
from raymotion.errors import InputError, listed

MOST_UPSAMPLING = 10
LEAST_TRAVEL = 0.1
"""In metres. If no take's root goes further, the files were centred on it."""


def assemble(dataset: CleanDataset, origin: str) -> Corpus:
    """Make the corpus. `origin` names the data in errors."""
    spec = dataset.spec
    notes = list(dataset.notes)
    slowest = min(recording.fps or spec.fps for recording in dataset.recordings)
    if spec.fps > MOST_UPSAMPLING * slowest:
        raise InputError(f"--fps {spec.fps:g} is over {MOST_UPSAMPLING} times the takes' own {slowest:g} Hz. Lower it.")
    by_take, with_gaps = _unbroken_pieces(dataset, notes)

    pieces = [piece for own in by_take for piece in own]
    if short := sorted(piece.label for piece in pieces if len(piece.positions) <= spec.window):
        fate = "kept but never used" if dataset.keeps_short_takes else "left out"
        notes.append(f"Too short for a window, which needs {spec.window + 1} frames, and {fate}: {listed(short)}.")
    if len(short) == len(pieces):
        ending = f"; {listed(with_gaps)} had NaN frames." if with_gaps else "."
        raise InputError(
            f"{origin}: no take is long enough for a window. Supply takes of at least {spec.window + 1} frames at "
            f"{spec.fps:g} Hz, or import with a shorter --history and --horizon{ending}"
        )

    shortest = 0 if dataset.keeps_short_takes else spec.window
    takes = []
    usable = []
    for take, own in zip(dataset.recordings, by_take, strict=True):
        # A take that only its gaps make too short still counts, or one lost frame would move the takes after it.
        if len(take.positions) * spec.fps / (take.fps or spec.fps) > shortest:
            takes.append(take)
            usable.append([piece for piece in own if len(piece.positions) > shortest])
    kept, remarks = assign_splits(takes, usable, spec, finds_copies=not dataset.is_fixed)
    # Sorted, so that the same data gives the same windows in whichever form it came.
    kept.sort(key=lambda recording: (recording.subject, recording.name))
    corpus = _concatenated(dataset, kept, (*notes, *remarks))
    if spec.benchmark in ("h36m", "humaneva"):
        return corpus
    return replace(corpus, spec=spec.model_copy(update={"scales": measure_scales(corpus)}))


def _unbroken_pieces(dataset: CleanDataset, notes: list[str]) -> tuple[list[list[Recording]], list[str]]:
    """Cut each recording at its gaps and jumps, and resample the pieces. Also names those that had gaps."""
    pieces: list[list[Recording]] = []
    with_gaps = []
    with_jumps = []
    stash = Stash()
    for recording in streamed(dataset.recordings):
        pieces.append([])
        finite = np.isfinite(recording.positions).all(axis=(1, 2))
        if not finite.all():
            with_gaps.append(recording.label)
        finite_runs = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in finite_runs:
            jump_frames = start + jumps(recording.positions[start:stop]) if dataset.cuts_jumps else []
            if len(jump_frames):
                with_jumps.append(f"{recording.label} at frame {jump_frames[0]}")
            for first, last in pairwise([start, *jump_frames, stop]):
                piece = recording if last - first == len(finite) else recording.cut(first, last)
                pieces[-1].append(_resampled(piece, dataset.spec.fps, stash))
    if with_gaps:
        notes.append(
            f"NaN or missing frames were cut out of {listed(with_gaps)}. Fill the gaps to keep those takes whole."
        )
    if with_jumps:
        notes.append(
            f"Takes were cut where a joint jumps, as when tracking is lost or clips join: {listed(with_jumps)}. "
            "--keep-jumps keeps them whole."
        )
    return pieces, with_gaps


def _concatenated(dataset: CleanDataset, recordings: list[Recording], notes: tuple[str, ...]) -> Corpus:
    """Put the recordings' frames one after another, relative to the root."""
    spec = dataset.spec
    total = sum(len(recording.positions) for recording in recordings)
    positions = allocate((total, spec.joints, spec.dims))
    rotations = allocate((total, len(spec.rig.joints), 4)) if spec.rig else None
    places = np.zeros((total, spec.dims), np.float32)
    travel = []
    takes = []
    start = 0
    for recording, trained in streamed(zip(recordings, train_frames(recordings, spec), strict=True)):
        frames = len(recording.positions)
        root = recording.positions[:, :1] if spec.rooted else 0
        positions[start : start + frames] = recording.positions - root
        places[start : start + frames] = recording.in_the_world(slice(1))[:, 0]
        travel.append(np.ptp(places[start : start + frames, :2], axis=0).max())
        if rotations is not None and recording.rotations is not None:
            rotations[start : start + frames] = continuous(recording.rotations)
        takes.append(
            Take(
                subject=recording.subject,
                name=recording.name,
                action=recording.action,
                start=start,
                frames=frames,
                train_frames=trained,
                held_out_for="test" if recording.split == "test" else "validation",
            )
        )
        start += frames
    has_path = spec.rooted and np.isfinite(travel).all() and max(travel) > LEAST_TRAVEL
    path = places if has_path else None
    return Corpus(dataset.name, spec, tuple(takes), positions, dataset.synthetic, notes, rotations, root=path)


def _resampled(recording: Recording, fps: float, stash: Stash) -> Recording:
    """Keep every n-th frame where the rates allow it, and otherwise interpolate linearly."""
    step = (recording.fps or fps) / fps
    frames = len(recording.positions)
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
    origins = None if recording.origins is None else resample(recording.origins)
    return replace(recording, positions=resample(recording.positions), rotations=rotations, origins=origins, fps=None)
