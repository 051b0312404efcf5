"""The points of one C3D file."""

import warnings
from pathlib import Path

import c3d
import numpy as np

from raymotion.datasets.description import unit_named
from raymotion.datasets.readers.points import PointTake
from raymotion.errors import unreadable

_HIGHEST_WORD = 0xFFFF


def parse(path: Path) -> PointTake:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            reader = _PointReader(file)
            count = int(reader.frame_count)
            if not reader.point_used or not 0 < count * 8 * int(reader.point_used) <= path.stat().st_size:
                raise ValueError(f"it promises {count} frames of {reader.point_used} points")
            frames = np.array([points for _, points, _ in reader.read_frames()], dtype=np.float64)
            if len(frames) < count - 1:
                raise ValueError(f"it promises {count} frames but has {len(frames)}")
            names = _names_in(reader)[: frames.shape[1]]
            stated = reader.get("POINT:UNITS")
            units = unit_named(stated.string_value) if stated else None
            fps = float(reader.point_rate or reader.header.frame_rate)
    except Exception as error:  # The library can raise nearly anything for a damaged file.
        raise unreadable(path, error, "is truncated, or not a C3D file", "Export it again.") from None
    points = np.where(frames[..., 3:4] < 0, np.nan, frames[..., :3])  # A negative residual marks a lost marker.
    return PointTake(names, points[:, : len(names)], fps, units)


def _names_in(reader: c3d.Reader) -> list[str]:
    """Give the points' labels. Some files cut them to four letters, so repeated ones give way to descriptions."""
    labels = _texts(reader, "POINT:LABELS")
    if not labels:
        raise ValueError("its points have no labels")
    descriptions = _texts(reader, "POINT:DESCRIPTIONS") + [""] * len(labels)
    return [
        description if labels.count(label) > 1 and description and descriptions.count(description) == 1 else label
        for label, description in zip(labels, descriptions, strict=False)
    ]


def _texts(reader: c3d.Reader, name: str) -> list[str]:
    """Read a list of texts, which beyond 255 goes on in a second parameter."""
    parameters = [reader.get(name), reader.get(f"{name}2")]
    filled = [parameter for parameter in parameters if parameter is not None and parameter.bytes]
    return [str(text).strip("\0 ") for parameter in filled for text in np.ravel(parameter.string_array)]


class _PointReader(c3d.Reader):
    """Reads the points alone. The header has the frames' layout, so parameters that disagree with it do no harm."""

    def _check_metadata(self) -> None:
        if self.header.point_count != self.point_used or (self.header.scale_factor < 0) != (self.point_scale < 0):
            raise ValueError("its header and its parameters disagree about the points")

    @property
    def analog_used(self) -> int:
        return int(self.header.analog_count)

    @property
    def analog_per_frame(self) -> int:
        return 1

    def get_analog_transform(self) -> tuple[float, float]:
        return 1.0, 0.0

    @property
    def first_frame(self) -> int:
        return int(self.header.first_frame)

    @property
    def last_frame(self) -> int:
        """The header counts only to 65,535. A longer take has its length in one of the parameters."""
        by_header = int(self.header.last_frame)
        start = self._long_number("TRIAL:ACTUAL_START_FIELD") or self.first_frame
        end = self._long_number("TRIAL:ACTUAL_END_FIELD")
        if end > _HIGHEST_WORD:
            return self.first_frame + end - start
        frames = self.get("POINT:LONG_FRAMES") or self.get("POINT:FRAMES")
        if frames is not None and frames.bytes_per_element == 4 and frames.float_value > _HIGHEST_WORD:
            return self.first_frame + int(frames.float_value) - 1
        return by_header

    def _long_number(self, name: str) -> int:
        parameter = self.get(name)
        if parameter is None or parameter.bytes_per_element != 2 or len(parameter.bytes) != 4:
            return 0
        low, high = np.ravel(parameter.uint16_array)
        return int(low) + (int(high) << 16)
