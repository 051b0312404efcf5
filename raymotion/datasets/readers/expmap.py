"""Exponential-map text, for Human3.6M and the CMU benchmark: 3 root values, then a rotation vector for each joint."""

import csv
import re
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import Rig, forward_kinematics
from raymotion.datasets.description import Description
from raymotion.datasets.readers.numbers import read_table
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset, Recording, RecordingSplit
from raymotion.errors import InputError, listed

DESCRIPTION = "exponential-map text in S*/ or {train,test}/ACTION/"
_TAKE = re.compile(r"([^\W\d]+)_\d+")
_FPS = {"h36m": 50, "cmu": 120}
_H36M_SPLITS: dict[str, RecordingSplit] = {"S5": "test", "S8": "validation"}
_H36M_SUBJECTS = ("S1", "S5", "S6", "S7", "S8", "S9", "S11")
_H36M_TAKES = 30
_CMU_ACTIONS = (
    "basketball",
    "basketball_signal",
    "directing_traffic",
    "jumping",
    "running",
    "soccer",
    "walking",
    "washwindow",
)


@cache
def rig_of(kind: str) -> Rig:
    with package_files(__package__).joinpath("expmap_rigs.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["rig"] == kind]
    return Rig(
        joints=tuple(row["joint"] for row in rows),
        parents=tuple(int(row["parent"]) for row in rows),
        offsets=tuple((float(row["x"]), float(row["y"]), float(row["z"])) for row in rows),
        nominal_fps=25,
    )


def _kind(file: Path) -> str | None:
    named = _TAKE.fullmatch(file.stem)
    if named and re.fullmatch(r"S\d+", file.parent.name, re.IGNORECASE):
        return "h36m"
    in_split = file.parent.parent.name.lower() in ("train", "test")
    return "cmu" if named and in_split and named[1].lower() == file.parent.name.lower() else None


def find(path: Path) -> list[Path]:
    return [file for file in files_in(path.absolute(), ".txt") if _kind(file)]


def read(request: Request) -> RawDataset:
    kind = _kind(request.files[0]) or ""
    if other := next((file for file in request.files if _kind(file) != kind), None):
        raise InputError(f"{other} belongs to another dataset than {request.files[0]}. Give the folder of one.")
    rig = rig_of(kind)
    recordings = list(request.each(_recording, request.files))
    # Both benchmarks keep every second frame, and LCP-VAE predicts 60 frames from 16.
    protocol = Description(units=1, up="y", target_fps=_FPS[kind] / 2, history=16, horizon=60)
    return RawDataset(
        name=f"{kind}_expmap",
        joints=rig.joints,
        parents=rig.parents,
        recordings=recordings,
        rig=rig,
        notes=_missing(kind, recordings),
        fixed_description=protocol,
    )


def pose(file: Path) -> tuple[np.ndarray, np.ndarray]:
    """Positions, in metres with Y up, and rotations for each line. The root's own motion is set to zero."""
    rig = rig_of(_kind(file) or "")
    values = read_table(file).values
    if values.shape[1] != 3 + 3 * len(rig.joints):
        raise InputError(f"{file} has {values.shape[1]} values a line. Expected {3 + 3 * len(rig.joints)}; replace it.")
    gaps = ~np.isfinite(values).all(axis=1)
    vectors = values[:, 3:].reshape(len(values), -1, 3)
    vectors[:, 0] = vectors[gaps] = 0
    # The files hold the inverse of each local rotation.
    rotations = Rotation.from_rotvec(-vectors.reshape(-1, 3)).as_quat().reshape(len(values), -1, 4)
    positions = forward_kinematics(rig.parents, np.array(rig.offsets), rotations)
    positions[gaps] = np.nan
    return positions.astype(np.float32), rotations.astype(np.float32)


def _recording(file: Path) -> Recording:
    positions, rotations = pose(file)
    action = file.stem.rpartition("_")[0].lower()
    if _kind(file) == "h36m":
        subject = file.parent.name.upper()
        return Recording(
            subject, file.stem, action, _H36M_SPLITS.get(subject, "train"), positions, rotations, _FPS["h36m"]
        )
    folder = file.parent.parent.name.lower()
    # The first line is a T-pose.
    return Recording(
        folder, file.stem, action, "test" if folder == "test" else "train", positions[1:], rotations[1:], _FPS["cmu"]
    )


def _missing(kind: str, recordings: list[Recording]) -> list[str]:
    if kind == "cmu":
        found = {(recording.subject, recording.action) for recording in recordings}
        lacking = [
            f"{part}/{action}" for action in _CMU_ACTIONS for part in ("train", "test") if (part, action) not in found
        ]
    else:
        counts = {subject: sum(r.subject == subject for r in recordings) for subject in _H36M_SUBJECTS}
        lacking = [f"{_H36M_TAKES - count} of {subject}" for subject, count in counts.items() if count < _H36M_TAKES]
    return [f"Missing takes: {listed(lacking, 16)}. Scores will not compare with published ones."] if lacking else []


READER = Reader(DESCRIPTION, find, read, options=TIMING_OPTIONS)
