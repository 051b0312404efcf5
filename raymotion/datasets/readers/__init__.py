"""Readers for motion data. A path is recognised by its content."""

from pathlib import Path

from raymotion.datasets.readers import (
    acclaim,
    amass,
    bvh,
    c3d_files,
    expmap,
    h36m_folder,
    mmpose,
    motive,
    npz,
    ntu,
    own_takes,
    penn_action,
    trc,
    vicon,
)
from raymotion.datasets.readers.request import Reader
from raymotion.errors import InputError

READERS = (
    npz.READER,
    h36m_folder.READER,
    expmap.READER,
    penn_action.READER,
    amass.READER,
    bvh.READER,
    acclaim.READER,
    c3d_files.READER,
    trc.READER,
    motive.READER,
    vicon.READER,
    ntu.READER,
    mmpose.READER,
    own_takes.READER,
)
"""The first that finds files at a path reads it, so the benchmarks come before the general formats."""


def recognise(path: Path) -> tuple[Reader, list[Path]]:
    """Find the reader of a path, and the files that it will read."""
    for reader in READERS:
        if files := reader.find(path):
            return reader, files
    kinds = "; ".join(reader.description for reader in READERS)
    raise InputError(f"{path} is not motion data of a known kind. Give one of: {kinds}.")
