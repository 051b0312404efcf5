"""C3D files of markers."""

import warnings
from pathlib import Path

import c3d
import numpy as np

from raymotion.datasets.description import unit_named
from raymotion.datasets.readers.points import PointTake, point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import unreadable

DESCRIPTION = "C3D files"


def find(path: Path) -> list[Path]:
    return files_in(path, ".c3d")


def read(request: Request) -> RawDataset:
    return point_dataset(request, request.each(parse, request.files))


def parse(path: Path) -> PointTake:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            reader = c3d.Reader(file)
            count = int(reader.frame_count)
            if not reader.point_used or not 0 < count * 8 * int(reader.point_used) <= path.stat().st_size:
                raise ValueError(f"it promises {count} frames of {reader.point_used} points")
            frames = np.array([points for _, points, _ in reader.read_frames()], dtype=np.float64)
            if len(frames) < count - 1:
                raise ValueError(f"it promises {count} frames but has {len(frames)}")
            names = [str(name).strip() for name in reader.point_labels][: frames.shape[1]]
            stated = reader.get("POINT:UNITS")
            units = unit_named(stated.string_value) if stated else None
            fps = float(reader.point_rate)
    except Exception as error:  # The library can raise nearly anything for a damaged file.
        raise unreadable(path, error, "is truncated, or not a C3D file", "Export it again.") from None
    points = np.where(frames[..., 3:4] < 0, np.nan, frames[..., :3])  # A negative residual marks a lost marker.
    return PointTake(names, points[:, : len(names)], fps, units)


READER = Reader(DESCRIPTION, find, read)
