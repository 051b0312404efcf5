"""The CSV export of Vicon Nexus. Of its sections, only the trajectories are read."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

from raymotion.datasets.description import unit_named
from raymotion.datasets.readers.gaps import with_gap_rows
from raymotion.datasets.readers.numbers import body_of, cells_of, filled_lines, finite_number
from raymotion.datasets.readers.points import PointTake, point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError

DESCRIPTION = "Vicon's CSV export"
_TITLE = re.compile(
    r"^\W*(trajectories|devices|model outputs|joints|segments|events|gait cycle parameters)\W*$",
    re.IGNORECASE | re.MULTILINE,
)


def find(path: Path) -> list[Path]:
    return [file for file in files_in(path, ".csv") if _is_export(file)]


def _is_export(file: Path) -> bool:
    with file.open("rb") as content:
        head = content.read(1 << 17).replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")
    return bool(_TITLE.search(head[:1000])) and "sub frame" in head.lower()


def read(request: Request) -> RawDataset:
    return point_dataset(request, request.each(parse, request.files), usual_up="z")


def parse(path: Path) -> PointTake:
    lines = filled_lines(path)
    start = next((index for index, (_, line) in enumerate(lines) if _title_of(line) == "trajectories"), None)
    if start is None:
        raise InputError(f"{path} is Vicon's CSV without a Trajectories section. Export it with one, or as C3D or TRC.")
    section = list(itertools.takewhile(lambda row: not _title_of(row[1]), lines[start + 1 :]))
    if len(section) < 5:
        raise InputError(f"{path}, line {lines[start][0]}: the trajectories have no frames. Is it truncated?")
    delimiter = max(",;\t", key=section[2][1].count)
    header = [cells_of(line, delimiter) for _, line in section[:4]]
    rate, names, axes, units = header
    while axes and not axes[-1]:
        axes.pop()
    # Velocities and accelerations have columns called X' and X''.
    starts = [column for column in range(2, len(axes)) if "".join(axes[column : column + 3]).lower() == "xyz"]
    named = [column for column, name in enumerate(names) if name]
    is_aligned = bool(starts) and set(starts) <= set(named) and all(column % 3 == 2 for column in named)
    if not is_aligned or axes[0].lower() != "frame" or len(units) <= starts[0] or not unit_named(units[starts[0]]):
        raise InputError(
            f"{path}, line {section[1][0]}: expected rows of the markers' names, of Frame, Sub Frame, X, Y, Z, and of "
            "units. Export it again."
        )
    table = body_of(section[4:], delimiter, len(axes), path)
    points = table[:, [[column, column + 1, column + 2] for column in starts]]
    fps = finite_number(rate[0], path, section[0][0])
    take = PointTake([names[column] for column in starts], points, fps, unit_named(units[starts[0]]))
    return replace(take, points=with_gap_rows(take.points, table[:, :1], fps))


def _title_of(line: str) -> str:
    title = _TITLE.match(line)
    return title[1].lower() if title else ""


READER = Reader(DESCRIPTION, find, read)
