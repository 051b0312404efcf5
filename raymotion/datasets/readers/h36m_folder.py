"""Human3.6M as a folder of subjects, in the official CDF files or as HDF5."""

from pathlib import Path

import numpy as np

from raymotion.datasets.readers import benchmarks
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request
from raymotion.datasets.recordings import CleanDataset
from raymotion.errors import InputError, unreadable

DESCRIPTION = "Human3.6M as CDF or HDF5 in S*/"
_LAYOUTS = ("S*/MyPoseFeatures/D3_Positions/*.cdf", "S*/MyPoses/3D_positions/*.h5")


def find(path: Path) -> list[Path]:
    # Unpacking an archive often adds one folder above a subject.
    for pattern in (*_LAYOUTS, *(f"*/{layout}" for layout in _LAYOUTS)):
        files = sorted(file for file in path.glob(pattern) if not file.name.startswith("."))
        if files and len({(file.parents[2].name, file.name) for file in files}) == len(files):  # Not two copies.
            return files
    return []


def read(request: Request) -> CleanDataset:
    names = [(file.parents[2].name, file.stem) for file in request.files]
    return benchmarks.h36m(dict(zip(names, request.each(_positions, request.files), strict=True)), request.path)


def _positions(file: Path) -> np.ndarray:
    try:
        frames = _cdf_frames(file) if file.suffix == ".cdf" else _hdf5_frames(file)
    except ImportError as error:
        raise InputError(f"Reading {file} needs {error.name}. Install raymotion with its [h36m] extra.") from None
    except Exception as error:  # Both libraries raise many kinds for a damaged file.
        raise unreadable(file, error, "is truncated or damaged", "Replace or remove it.") from None
    if frames.ndim != 2 or frames.shape[1] != 96 or frames.dtype.kind not in "fiu":
        raise InputError(
            f"{file} does not hold 96 numbers a frame (its shape is {frames.shape}). Replace or remove it."
        )
    return (frames.reshape(-1, 32, 3) / 1000).astype(np.float32)


def _cdf_frames(file: Path) -> np.ndarray:
    import cdflib

    pose = np.asarray(cdflib.CDF(file).varget("Pose"))
    return pose[0] if pose.ndim == 3 and len(pose) == 1 else pose


def _hdf5_frames(file: Path) -> np.ndarray:
    import h5py

    with h5py.File(file, "r") as content:
        return np.asarray(content["3D_positions"]).T


READER = Reader(DESCRIPTION, find, read, options=TIMING_OPTIONS)
