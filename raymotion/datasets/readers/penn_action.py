"""Penn Action: `labels/NNNN.mat`, with 13 joints in image coordinates."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io

from raymotion.data.corpus import MotionSpec
from raymotion.data.skeleton import ARM, LEG, SIDES, Skeleton
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request, files_in
from raymotion.datasets.recordings import CleanDataset, Recording
from raymotion.errors import unreadable

DESCRIPTION = "Penn Action's labels"
CLIPS = 2326
MAX_LABEL_BYTES = 64 << 20
VALIDATION_EVERY = 5
_JOINTS = ("head", *(f"{side}_{joint}" for joint in ARM + LEG for side in SIDES))
SKELETON = Skeleton.from_roles(
    "penn_action", _JOINTS, (-1, 0, 0, 1, 2, 3, 4, 1, 2, 7, 8, 9, 10), {name: n for n, name in enumerate(_JOINTS)}
)
SPEC = MotionSpec(skeleton=SKELETON, fps=30, history=15, horizon=35, dims=2)


def find(path: Path) -> list[Path]:
    folder = path / "labels" if (path / "labels").is_dir() else path  # The frames beside it are 160,000 files.
    return [file for file in files_in(folder, ".mat") if len(file.stem) == 4 and file.stem.isdigit()]


def read(request: Request) -> CleanDataset:
    recordings = []
    seen = Counter[str]()
    for recording in request.each(_clip, request.files):
        if recording.split == "train" and len(recording.positions) > SPEC.window:
            seen[recording.action] += 1
            if seen[recording.action] % VALIDATION_EVERY == 0:
                recording = replace(recording, split="validation")
        recordings.append(recording)
    missing = [f"Missing takes: {CLIPS - len(recordings)} of {CLIPS} clips."] if len(recordings) < CLIPS else []
    return CleanDataset("penn_action", SPEC, recordings, missing, keeps_short_takes=True)


def _clip(file: Path) -> Recording:
    try:
        if file.stat().st_size > MAX_LABEL_BYTES:
            raise ValueError(f"it is larger than {MAX_LABEL_BYTES >> 20} MiB")
        label = scipy.io.loadmat(file)
        # The length comes from x itself, because two clips' metadata disagrees with it.
        points = np.stack([label["x"], label["y"]], axis=-1).astype(np.float64).reshape(len(label["x"]), 13, 2)
        placeholder = (label["visibility"] == 0) & (points <= 1).any(axis=-1)
        height, width = label["dimensions"].ravel()[:2].astype(np.float64)
        action = str(label["action"].ravel()[0])
        trains = label["train"].ravel()[0] == 1
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise unreadable(file, error, "is truncated, or not a Penn Action label", "Replace it.") from None
    positions = (_filled(points, placeholder) / (width, height)).astype(np.float32)
    return Recording(file.stem, file.stem, action, "train" if trains else "test", positions)


def _filled(points: np.ndarray, placeholder: np.ndarray) -> np.ndarray:
    """Interpolate placeholders in time. A joint that is never placed follows its parent, or the body's middle."""
    frames = np.arange(len(points))
    placed = np.flatnonzero(~placeholder.all(axis=0))
    for joint in placed.tolist():
        known = ~placeholder[:, joint]
        for axis in (0, 1):
            points[:, joint, axis] = np.interp(frames, frames[known], points[known, joint, axis])
    for joint, parent in enumerate(SKELETON.parents):
        if len(placed) and joint not in placed:
            points[:, joint] = points[:, parent] if joint else points[:, placed].mean(axis=1)
    return points


READER = Reader(DESCRIPTION, find, read, options=TIMING_OPTIONS)
