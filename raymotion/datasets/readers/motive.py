"""The CSV export of OptiTrack's Motive: its bones' positions if it has them, and otherwise its markers'."""

from dataclasses import replace
from pathlib import Path

from raymotion.datasets.description import unit_named
from raymotion.datasets.readers.gaps import with_gap_rows
from raymotion.datasets.readers.numbers import body_of, cells_of, filled_lines, finite_number
from raymotion.datasets.readers.points import PointTake, point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset
from raymotion.errors import InputError

DESCRIPTION = "Motive's CSV export"
_KINDS = ("bone", "marker", "bone marker")


def find(path: Path) -> list[Path]:
    return [file for file in files_in(path, ".csv") if _is_export(file)]


def _is_export(file: Path) -> bool:
    with file.open("rb") as content:
        return b"format version" in content.read(1000).replace(b"\0", b"").lower()


def read(request: Request) -> RawDataset:
    return point_dataset(request, request.each(parse, request.files))


def parse(path: Path) -> PointTake:
    lines = filled_lines(path)
    lines = lines[next((index for index, (_, line) in enumerate(lines) if "format version" in line.lower()), 0) :]
    delimiter = max(",;\t", key=lines[0][1].count)
    head = [cells_of(line, delimiter) for _, line in lines[:10]]
    end = next((index for index, row in enumerate(head) if row[0].lower() == "frame"), 0)
    if end < 3 or len(lines) <= end + 1:
        raise InputError(f"{path} lacks the rows of names and axes, or the frames. Export it again, with its header.")
    facts = {key.lower(): value for key, value in zip(head[0][::2], head[0][1::2], strict=False)}
    if facts.get("coordinate space", "").lower() == "local":
        raise InputError(f"{path} has local coordinates. Export it with World Coordinates, or as BVH.")
    while not head[end][-1]:
        head[end].pop()
    width = len(head[end])
    labelled = {row[1].lower(): row for row in head[1:end] if len(row) > 1 and row[1]}
    rows = labelled.get("type", head[1]), labelled.get("name", head[2]), head[end - 1], head[end]
    padded = [row + [""] * (width - len(row)) for row in rows]
    kinds, names, measures, axes = padded
    starts = [
        column
        for column in range(2, width - 2)
        if [axis.lower() for axis in axes[column : column + 3]] == list("xyz")
        and measures[column].lower() == "position"
    ]
    by_kind = [[column for column in starts if kinds[column].lower() == kind] for kind in _KINDS]
    chosen = next(filter(None, by_kind), None)
    if chosen is None:
        raise InputError(f"{path} has no positions of bones or markers. Export it with either.")
    table = body_of(lines[end + 1 :], delimiter, width, path)
    fps = finite_number(facts.get("export frame rate") or facts.get("capture frame rate", ""), path, lines[0][0])
    points = table[:, [[column, column + 1, column + 2] for column in chosen]]
    take = PointTake([names[column] for column in chosen], points, fps, unit_named(facts.get("length units", "")))
    return replace(take, points=with_gap_rows(take.points, table[:, :2], fps))


READER = Reader(DESCRIPTION, find, read)
