"""TRC files of markers or keypoints, as OpenSim, Pose2Sim and OpenCap write them."""

from pathlib import Path

from raymotion.datasets.description import unit_named
from raymotion.datasets.readers.gaps import require_rate, with_gap_rows
from raymotion.datasets.readers.numbers import body_of, cells_of, filled_lines, finite_number
from raymotion.datasets.readers.points import PointTake, point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError

DESCRIPTION = "TRC files"


def find(path: Path) -> list[Path]:
    return files_in(path, ".trc")


def read(request: Request) -> RawDataset:
    return point_dataset(request, request.each(parse, request.files))


def parse(path: Path) -> PointTake:
    lines = filled_lines(path)
    start = next((index for index, (_, line) in enumerate(lines[:20]) if "datarate" in line.lower()), None)
    if start is None or len(lines) < start + 5:
        raise InputError(f"{path} has no DataRate header or no frames: it is truncated, or not a TRC file. Replace it.")
    delimiter = next((mark for mark in "\t;," if mark in lines[start][1].strip()), None)
    header = [[cell for cell in cells_of(line, delimiter) if cell] for _, line in lines[start : start + 3]]
    keys, values, columns = header
    facts = dict(zip(map(str.lower, keys), values, strict=False))
    names = columns[2:]
    number = lines[start + 1][0]
    if not names or not columns[0].lower().startswith("frame"):
        raise InputError(f"{path}, line {lines[start + 2][0]}: expected Frame#, Time and the markers' names. Fix it.")
    fps = finite_number(facts.get("datarate", ""), path, number)
    promised = finite_number(facts.get("numframes", ""), path, number)
    has_axes = lines[start + 3][1].strip(' \t,;"')[:1].lower() == "x"
    body = lines[start + 3 + has_axes :]
    labels = cells_of(lines[start + 2][1], delimiter)
    if delimiter and [label for label in labels[2::3] if label] == names:  # Each name stands over its own columns.
        names = labels[2::3]
        while not names[-1]:
            names.pop()
        if finite_number(facts.get("nummarkers", "0"), path, number) > len(names):  # The rest have no names.
            body = [(row, delimiter.join(line.split(delimiter)[: 2 + 3 * len(names)])) for row, line in body]
    table = body_of(body, delimiter, 2 + 3 * len(names), path)
    require_rate(table[:, 1], fps, path, "its DataRate")
    points = with_gap_rows(table[:, 2:].reshape(len(table), -1, 3), table[:, :2], fps)
    # Some programs count one frame too many, and rows that were deleted show in the frame numbers or the times.
    if max(len(points), table[-1, 0] - table[0, 0] + 1, (table[-1, 1] - table[0, 1]) * fps + 1.5) < promised - 1:
        raise InputError(
            f"{path}, line {number}: it promises {promised:g} frames but has {len(table)}. Is it truncated?"
        )
    return PointTake(names, points, fps, unit_named(facts.get("units", "")))


READER = Reader(DESCRIPTION, find, read)
