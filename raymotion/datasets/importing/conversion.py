"""Turn a raw dataset into a clean one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import Stash, streamed
from raymotion.data.rig import TO_Z_UP
from raymotion.data.skeleton import Skeleton
from raymotion.datasets.description import UNITS, Description
from raymotion.datasets.importing.body import PLAUSIBLE_LEG, TYPICAL_LEG, leg_length, sample_poses
from raymotion.datasets.importing.glitches import calibration_frames
from raymotion.datasets.importing.joints import choose_joints
from raymotion.datasets.importing.pelvis import rooted_at_pelvis
from raymotion.datasets.importing.up_axis import checked_up_axis
from raymotion.datasets.recordings import CleanDataset, DatasetNote, RawDataset, Recording, UnitsNote
from raymotion.errors import InputError, listed

CMU_UNIT = 0.056444
HIGHEST_DEFAULT_FPS = 60


def convert(raw: RawDataset, description: Description) -> CleanDataset:
    """Root the body at its pelvis, choose its joints, bring it to metres with Z up, and choose the windows."""
    is_fixed = raw.fixed_description is not None
    description = raw.fixed_description or description
    description = description.model_copy(update={"roles": raw.roles | description.roles})
    raw = rooted_at_pelvis(raw, description)
    notes = list(raw.notes)

    sample = sample_poses(raw)
    skeleton, kept = choose_joints(raw, description, sample, notes)
    units, up = _units_and_up_axis(raw, description, skeleton, sample[:, kept], notes)
    dims = sample.shape[-1]
    to_metres = (units * (TO_Z_UP[up].T if dims == 3 else np.eye(2))).astype(np.float32)

    recordings = []
    posed = []
    stash = Stash()
    for recording in streamed(raw.recordings):
        positions = (recording.positions[:, kept].reshape(-1, dims) @ to_metres).reshape(-1, len(kept), dims)
        skipped = 0 if is_fixed else calibration_frames(positions, skeleton, recording.fps or 30, bool(raw.rig))
        if skipped:
            posed.append(f"{skipped} of {recording.label}")
        rotations = None if recording.rotations is None else recording.rotations[skipped:]
        converted = replace(recording, positions=stash(positions[skipped:]), rotations=rotations)
        recordings.append(_with_split(converted, description))
    if posed:
        notes.append(f"Leading frames that blend out of a rest pose were left out: {listed(posed)}.")
    _require_known_names(raw.recordings, description)

    rig = raw.rig
    if rig is not None:
        offsets = (units * np.array(rig.offsets)).tolist()
        rig = rig.replace({"offsets": offsets, "up": up, "shown": kept})
    fps, history, horizon = _timing(recordings, description, notes)
    spec = MotionSpec(skeleton=skeleton, fps=fps, history=history, horizon=horizon, dims=dims, rig=rig)
    if is_fixed:
        notes = list(raw.notes)  # The user cannot change a benchmark's joints, so our choices are no news.
    return CleanDataset(
        raw.name,
        spec,
        recordings,
        notes,
        is_fixed=is_fixed,
        cuts_jumps=description.cut_jumps and not is_fixed,
        units=units,
        up=up,
        only_take=raw.only_take,
        frames_read=len(raw.recordings[0].positions),
    )


def _units_and_up_axis(
    raw: RawDataset, description: Description, skeleton: Skeleton, sample: np.ndarray, notes: list[str]
) -> tuple[float, str]:
    units = description.units or raw.units
    if units is None:
        units = _guess_units(skeleton, sample, notes) if raw.guesses else _units_of_arrays(skeleton, sample, notes)
    return units, checked_up_axis(description.up, skeleton, sample, raw, notes)


def _units_of_arrays(skeleton: Skeleton, sample: np.ndarray, notes: list[str]) -> float:
    """Arrays are in metres, unless only another unit makes a leg as long as a person's."""
    leg = leg_length(skeleton, sample) if sample.shape[-1] == 3 else None
    fitting = [unit for unit in UNITS.values() if leg and PLAUSIBLE_LEG[0] < unit * leg < PLAUSIBLE_LEG[1]]
    return _guess_units(skeleton, sample, notes) if fitting and 1.0 not in fitting else 1.0


def _guess_units(skeleton: Skeleton, sample: np.ndarray, notes: list[str]) -> float:
    # Without a named leg, the farthest joint from the root stands in for one.
    leg = leg_length(skeleton, sample) or float(np.linalg.norm(sample - sample[:, :1], axis=-1).max(1).mean())
    units = min((*UNITS.values(), CMU_UNIT), key=lambda unit: abs(math.log(unit * leg / TYPICAL_LEG)))
    if not PLAUSIBLE_LEG[0] < units * leg < PLAUSIBLE_LEG[1]:
        units = TYPICAL_LEG / leg
    notes.append(
        UnitsNote(
            f"One unit was taken to be {units:g} m, for a leg of {units * leg:.2f} m. Give --units to change that."
        )
    )
    return units


def _timing(recordings: Sequence[Recording], description: Description, notes: list[str]) -> tuple[float, int, int]:
    slowest = min(recording.fps or math.inf for recording in recordings)
    fps = description.target_fps or slowest / math.ceil(slowest / HIGHEST_DEFAULT_FPS - 1e-3)
    # The windows of Human3.6M where takes are long enough to give many, and otherwise those of HumanEva-I.
    long = np.median([len(recording.positions) / (recording.fps or fps) for recording in recordings]) >= 15
    history = description.history or max(2, round(fps * (0.5 if long else 0.25)))
    horizon = description.horizon or max(2, round(fps * (2 if long else 1)))
    if not (description.history and description.horizon):
        notes.append(
            DatasetNote(
                f"Windows are {history} frames observed and {horizon} predicted at {fps:g} Hz. "
                "Give --history, --horizon or --fps to change that."
            )
        )
    return fps, history, horizon


def _names_of(recording: Recording) -> set[str]:
    """List all that the skeleton file may call a take by."""
    names = {recording.name, *(recording.name.removeprefix(f"{folder}/") for folder in recording.folders)}
    places = {recording.subject, "/".join(recording.folders), *recording.folders}
    return {
        name.lower()
        for name in (recording.subject, *names, *(f"{place}/{name}" for place in places for name in names), *places)
    }


def _with_split(recording: Recording, description: Description) -> Recording:
    if _names_of(recording).intersection(name.lower() for name in description.test):
        return replace(recording, split="test")
    if _names_of(recording).intersection(name.lower() for name in description.validation):
        return replace(recording, split="validation")
    return recording


def _require_known_names(recordings: Sequence[Recording], description: Description) -> None:
    known = set().union(*map(_names_of, recordings))
    for name in (*description.test, *description.validation):
        if name.lower() not in known:
            raise InputError(
                f"The skeleton file holds out '{name}', which is no subject or take. Use a name such as "
                f"'{recordings[0].subject}', in quotes if it is a number."
            )
