"""Read the moments before a time in one capture file, at a model's frame rate. Nothing is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.rig import continuous
from raymotion.data.skeleton import Skeleton
from raymotion.datasets.description import find_description
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.datasets.readers import own_takes, recognise
from raymotion.datasets.readers.archives import is_archive
from raymotion.datasets.recordings import CleanDataset, DatasetNote, RiggedTake, UpAxisNote
from raymotion.datasets.subtrees import below
from raymotion.errors import InputError, listed


@dataclass(frozen=True)
class Clip:
    """The observed frames of a file."""

    skeleton: Skeleton
    positions: np.ndarray
    """`[H, J, 3]`, in the world, in metres with Z up."""
    units: float
    up: str
    """The file's own, in which predictions are written back."""
    seconds: float
    """The time of the last frame, from the file's start."""
    notes: list[str]
    take: RiggedTake | None = None
    """The same frames on the file's own rig, if it has one."""
    rig_joints: tuple[int, ...] = ()
    """The joint of that rig behind each joint of the skeleton."""

    def scaled(self, factor: float) -> "Clip":
        return replace(self, positions=factor * self.positions, units=factor * self.units)


def read_clip(
    path: Path, spec: MotionSpec, at: float | None, skeleton: Path | None, options: Mapping[str, Any]
) -> Clip:
    """Read the history that ends `at` seconds into the file, or at its end. `options` are keys of the skeleton file."""
    dataset = _read(path, spec, skeleton, options)
    if len(dataset.recordings) > 1:
        names = listed([recording.label for recording in dataset.recordings])
        raise InputError(f"{path} holds {len(dataset.recordings)} takes ({names}). Give --history a file of one.")
    if dataset.spec.dims != spec.dims:
        raise InputError(f"{path} has {dataset.spec.dims}D joints, and this model needs {spec.dims}D ones.")
    (recording,) = dataset.recordings
    take = dataset.only_take
    fps = recording.fps or dataset.spec.fps
    in_file = len(take.positions) if take else dataset.frames_read
    skipped = max(0, in_file - len(recording.positions))  # The import leaves out a rest pose at the start.
    frames = _observed_frames(path, spec, at, fps, skipped, skipped + len(recording.positions) - 1)
    seconds = float(frames[-1] / fps)

    positions = _interpolated(recording.in_the_world(), frames - skipped)
    if not np.isfinite(positions).all():
        raise InputError(f"{path} has lost points in the frames before {seconds:.2f} s. Choose another moment by --at.")
    notes = [note for note in dataset.notes if not isinstance(note, DatasetNote)]
    clip = Clip(dataset.spec.skeleton, positions, dataset.units, dataset.up, seconds, notes)
    rig = dataset.spec.rig
    if take is None or rig is None:  # A tree that was rooted anew has only its positions.
        return clip
    body, _ = below(take.rig.joints.index(rig.joints[0]), take.rig.parents)
    return replace(clip, take=_observed(take, frames, spec.fps), rig_joints=tuple(body[joint] for joint in rig.shown))


def _read(path: Path, spec: MotionSpec, skeleton: Path | None, options: Mapping[str, Any]) -> CleanDataset:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    reader = None if is_archive(path) else recognise(path)[0]
    if reader and reader.options is not None:  # It has a skeleton and units of its own.
        return read_dataset(path, skeleton, dict(options))
    defaults: dict[str, Any] = {"keep": "all", "test": (), "validation": ()}
    if reader is own_takes.READER and not (skeleton or find_description(path)):
        joints = spec.skeleton.joints
        roles = {role: joints[joint] for role, joint in spec.skeleton.roles.items()}
        defaults |= {"joints": joints, "parents": spec.skeleton.parents, "roles": roles, "fps": spec.fps}
    dataset = read_dataset(path, skeleton, defaults | dict(options))
    rig = dataset.spec.rig
    if rig and spec.rig and rig.joints == spec.rig.joints and rig.up != spec.rig.up and "up" not in options:
        # One clip may show someone lying down, so the model knows its rig's axis better.
        dataset = read_dataset(path, skeleton, defaults | dict(options) | {"up": spec.rig.up})
        dataset = replace(dataset, notes=[note for note in dataset.notes if not isinstance(note, UpAxisNote)])
    return dataset


def _observed_frames(path: Path, spec: MotionSpec, at: float | None, fps: float, first: int, last: int) -> np.ndarray:
    """Place the model's history among the file's frames. All but the last may lie between two."""
    steps = np.arange(1 - spec.history, 1) * fps / spec.fps
    earliest = first + int(np.ceil(-steps[0] - 1e-3))
    if earliest > last:
        raise InputError(f"{path} is too short: the model needs {spec.history} frames at {spec.fps:g} Hz.")
    if at is not None and not earliest - 0.5 <= at * fps <= last + 0.5:
        raise InputError(
            f"--at {at:g} is outside {path}. The model observes {spec.history} frames at {spec.fps:g} Hz, so give a "
            f"time from {earliest / fps:.3f} to {last / fps:.3f} s."
        )
    end = last if at is None else min(last, max(earliest, round(at * fps)))
    return np.maximum(end + steps, first)


def _interpolated(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    before = np.floor(frames + 1e-3).astype(int)
    after = np.maximum(before, np.ceil(frames - 1e-3).astype(int))
    share = (frames - before)[:, None, None]
    return np.asarray((1 - share) * values[before] + share * values[after])


def _observed(take: RiggedTake, frames: np.ndarray, fps: float) -> RiggedTake:
    rotations = _interpolated(continuous(take.rotations), frames)
    return replace(
        take,
        fps=fps,
        positions=_interpolated(take.positions, frames),
        rotations=rotations / np.linalg.norm(rotations, axis=-1, keepdims=True),
        translations=_interpolated(take.translations, frames),
    )
