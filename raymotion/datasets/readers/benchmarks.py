"""The standard joints, splits and exclusions of Human3.6M and HumanEva-I."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.skeleton import H36M, HUMANEVA
from raymotion.datasets.recordings import CleanDataset, Recording, RecordingSplit
from raymotion.errors import InputError, listed

Takes = Mapping[tuple[str, str], np.ndarray]
"""`[frames, joints, 3]` metres by subject and take name."""

H36M_SPEC = MotionSpec(skeleton=H36M, fps=50, history=25, horizon=100, benchmark="h36m")
H36M_JOINTS = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]
H36M_SUBJECTS: dict[str, RecordingSplit] = {
    "S1": "train",
    "S5": "train",
    "S6": "train",
    "S7": "train",
    "S8": "validation",
    "S9": "test",
    "S11": "test",
}
H36M_ACTIONS = (
    *("Directions", "Discussion", "Eating", "Greeting", "Phoning", "Photo", "Posing", "Purchases", "Sitting"),
    *("SittingDown", "Smoking", "Waiting", "WalkDog", "WalkTogether", "Walking"),
)
_H36M_LEFT_OUT = {("S11", "Directions")}

HUMANEVA_SPEC = MotionSpec(skeleton=HUMANEVA, fps=60, history=15, horizon=60, benchmark="humaneva")
HUMANEVA_SUBJECTS: dict[str, RecordingSplit] = {
    **{f"Train/S{number}": "train" for number in (1, 2, 3)},
    **{f"Validate/S{number}": "test" for number in (1, 2, 3)},
}
_HUMANEVA_LEFT_OUT = {
    ("Train/S3", "Walking 1 chunk0"),
    ("Train/S3", "Walking 1 chunk2"),
    ("Validate/S3", "Walking 1 chunk4"),
}


def h36m(takes: Takes, origin: Path) -> CleanDataset:
    recordings = []
    for (subject, name), positions in takes.items():
        name = name.replace("TakingPhoto", "Photo").replace("WalkingDog", "WalkDog")
        if subject in H36M_SUBJECTS and (subject, name) not in _H36M_LEFT_OUT:
            _check_shape(positions, (32, 17), f"{origin}: {subject}/{name}")
            kept = positions[:, H36M_JOINTS] if positions.shape[1] == 32 else positions
            recordings.append(_recording(subject, name, H36M_SUBJECTS[subject], kept))

    found = Counter((recording.subject, recording.action) for recording in recordings)
    found.update(_H36M_LEFT_OUT)
    present = {recording.subject for recording in recordings}
    missing = [f"all of {subject}" for subject in H36M_SUBJECTS if subject not in present] + [
        f"{subject} {action} ({2 - found[subject, action]} of 2)"
        for subject in H36M_SUBJECTS
        for action in H36M_ACTIONS
        if subject in present and found[subject, action] < 2
    ]
    return CleanDataset("h36m", H36M_SPEC, recordings, _missing_note(missing))


def humaneva(takes: Takes, origin: Path) -> CleanDataset:
    recordings = []
    for (subject, name), positions in takes.items():
        if subject in HUMANEVA_SUBJECTS and (subject, name) not in _HUMANEVA_LEFT_OUT:
            _check_shape(positions, (15,), f"{origin}: {subject}/{name}")
            recordings.append(_recording(subject, name, HUMANEVA_SUBJECTS[subject], positions))
    present = {recording.subject for recording in recordings}
    missing = [f"all of {subject}" for subject in HUMANEVA_SUBJECTS if subject not in present]
    return CleanDataset("humaneva", HUMANEVA_SPEC, recordings, _missing_note(missing))


def _recording(subject: str, name: str, split: RecordingSplit, positions: np.ndarray) -> Recording:
    return Recording(subject, name, name.strip().split(" ")[0], split, positions.astype(np.float32))


def _missing_note(missing: list[str]) -> list[str]:
    note = f"Missing takes: {listed(missing, 12)}. Scores will not compare with published ones until they are added."
    return [note] if missing else []


def _check_shape(positions: np.ndarray, joints: tuple[int, ...], where: str) -> None:
    if positions.dtype.kind not in "fiu" or positions.shape[1:] not in [(count, 3) for count in joints]:
        raise InputError(
            f"{where} holds {positions.dtype} of shape {positions.shape}. Expected numbers of shape "
            f"[frames, {joints[0]}, 3]; convert the dataset again."
        )
