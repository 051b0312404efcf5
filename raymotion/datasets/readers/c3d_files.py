"""C3D files of markers."""

from pathlib import Path

from raymotion.datasets.readers.points import point_dataset
from raymotion.datasets.readers.request import Reader, Request, files_in
from raymotion.datasets.recordings import RawDataset

DESCRIPTION = "C3D files"


def find(path: Path) -> list[Path]:
    return files_in(path, ".c3d")


def read(request: Request) -> RawDataset:
    from raymotion.datasets.readers.c3d_points import parse  # Other data does without the c3d package.

    return point_dataset(request, request.each(parse, request.files), usual_up="z")


READER = Reader(DESCRIPTION, find, read)
