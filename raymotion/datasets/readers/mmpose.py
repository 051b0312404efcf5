"""MMPose's JSON of 3D keypoints, as its inferencer and its demos save a video's predictions.

It is a list of frames, each with a `frame_id` and `instances` that have `keypoints`. A demo puts that list under
`instance_info`, beside a `meta_info` with the keypoints' names.
"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.skeleton import H36M, SIDES
from raymotion.datasets.readers.gaps import with_gap_rows
from raymotion.datasets.readers.numbers import MAX_TEXT_BYTES
from raymotion.datasets.readers.points import PointTake, point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError, unreadable
from raymotion.storage.text import read_text

DESCRIPTION = "MMPose's JSON of 3D keypoints"
USUAL_FPS = 30
_HEAD_BYTES = 1 << 20
_PAIRED = ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle")
_COCO = ("nose", *(f"{side}_{joint}" for joint in _PAIRED for side in SIDES))
_LAYOUTS = {17: H36M.joints, 133: (*_COCO, *(f"point{number}" for number in range(len(_COCO), 133)))}
"""Its pose lifters give Human3.6M's keypoints, and its whole-body models those of COCO-WholeBody."""


def find(path: Path) -> list[Path]:
    return [file for file in files_in(path, ".json") if _has_frames(file)]


def _has_frames(file: Path) -> bool:
    with file.open("rb") as content:
        head = content.read(_HEAD_BYTES).replace(b"\0", b"")
    return b'"frame_id"' in head and b'"instances"' in head


def read(request: Request) -> RawDataset:
    fps = request.description.fps
    raw = point_dataset(request, request.each(partial(parse, fps or USUAL_FPS), request.files), usual_up="z")
    rate = f"The files have no frame rate, and it was taken to be {USUAL_FPS} Hz. Give the video's as `fps:`."
    return replace(raw, notes=raw.notes if fps else [rate, *raw.notes], may_be_mirrored=True)


def parse(fps: float, path: Path) -> PointTake:
    text = read_text(path, MAX_TEXT_BYTES)
    try:
        content = json.loads(text, object_hook=lambda each: each.get("__ndarray__", each))
        frames = content["instance_info"] if isinstance(content, dict) else content
        given = content.get("meta_info", {}).get("keypoint_id2name", {}) if isinstance(content, dict) else {}
        names = [str(given[number]) for number in sorted(given, key=int)]
        seen = {int(frame["frame_id"]): [_keypoints(each) for each in frame["instances"]] for frame in frames}
        bodies = {number: np.array(own) for number, own in sorted(seen.items()) if own}
        (shape,) = {own.shape[1:] for own in bodies.values()}
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        problem = "is truncated, or has no frames whose `instances` all have the same `keypoints`"
        raise unreadable(path, error, problem, "Save MMPose's predictions again.") from None
    if shape[1] != 3:
        raise InputError(f"{path} has 2D keypoints. Lift them with a 3D model, or save them as an array.")
    names = names or list(_LAYOUTS.get(shape[0], ()))
    if len(names) != shape[0]:
        raise InputError(f"{path} has {shape[0]} keypoints and {len(names)} names. Save it with its `meta_info`.")
    if sum(len(own) > 1 for own in bodies.values()) > len(bodies) / 2:
        raise InputError(f"{path} has several people in most frames. Save one body a file.")
    points = [next(own for own in bodies.values() if len(own) == 1)[0]]
    for own in bodies.values():  # A passer-by is told from the person by the frame before.
        points.append(own[np.nansum(abs(own - points[-1]), axis=(1, 2)).argmin()])
    numbers = np.array(list(bodies), float)[:, None]
    return PointTake(names, with_gap_rows(np.array(points[1:]), numbers, fps), fps, None)


def _keypoints(instance: dict[str, Any]) -> np.ndarray:
    points = np.array(instance["keypoints"], float)
    return np.where(np.isfinite(points), points, np.nan).reshape(points.shape[-2], points.shape[-1])


READER = Reader(DESCRIPTION, find, read)
