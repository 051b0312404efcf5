"""Turn a raw dataset into a clean one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import Stash, streamed
from raymotion.data.rig import TO_Z_UP
from raymotion.datasets.description import Description
from raymotion.datasets.importing.body import (
    POSES_PER_TAKE,
    knees_bend_backwards,
    leg_length,
    sample_poses,
)
from raymotion.datasets.importing.glitches import calibration_frames
from raymotion.datasets.importing.joints import choose_joints
from raymotion.datasets.importing.pelvis import rooted_at_pelvis
from raymotion.datasets.importing.units import guessed_units, units_of_take
from raymotion.datasets.importing.up_axis import checked_up_axis
from raymotion.datasets.recordings import CleanDataset, DatasetNote, RawDataset, Recording
from raymotion.errors import InputError, listed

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
    if raw.may_be_mirrored and not description.swap_sides and knees_bend_backwards(skeleton, sample[:, kept]):
        skeleton, _ = choose_joints(raw, description.replace({"swap_sides": True}), sample, [])
        notes.append("Its axes are mirrored, since the knees bend backwards. So left was taken for right.")
    sample = sample[:, kept]
    dims = sample.shape[-1]
    stated = description.units or raw.units
    units = stated or guessed_units(skeleton, sample, not raw.guesses, notes)
    usual_leg = None if stated or dims == 2 else leg_length(skeleton, sample)
    up = checked_up_axis(description.up, skeleton, sample, raw, notes)

    recordings = []
    posed = []
    own_units = []
    stash = Stash()
    for recording in streamed(raw.recordings):
        some = recording.positions[:: max(1, len(recording.positions) // POSES_PER_TAKE), kept]
        own_units.append(units_of_take(skeleton, some, units, usual_leg))
        to_metres = (own_units[-1] * (TO_Z_UP[up].T if dims == 3 else np.eye(2))).astype(np.float32)
        positions = (recording.positions[:, kept].reshape(-1, dims) @ to_metres).reshape(-1, len(kept), dims)
        skipped = 0 if is_fixed else calibration_frames(positions, skeleton, recording.fps or 30, bool(raw.rig))
        if skipped:
            posed.append(f"{skipped} of {recording.label}")
        rotations = None if recording.rotations is None else recording.rotations[skipped:]
        origins = None if recording.origins is None else recording.origins[skipped:] @ to_metres
        converted = replace(recording, positions=stash(positions[skipped:]), rotations=rotations, origins=origins)
        recordings.append(_with_split(converted, description))
    if resized := [
        f"{each.label} ({own:.4g} m)" for each, own in zip(recordings, own_units, strict=True) if own != units
    ]:
        notes.append(f"These takes' bodies have another size, so each got a unit of its own: {listed(resized)}.")
    if posed:
        notes.append(f"Leading frames that blend out of a rest pose were left out: {listed(posed)}.")
    _require_known_names(raw.recordings, description)

    rig = raw.rig
    if rig is not None:
        offsets = (own_units[0] * np.array(rig.offsets)).tolist()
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
