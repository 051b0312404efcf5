"""`data_3d_h36m.npz` and `data_3d_humaneva15.npz`: a pickled `{subject: {take: positions}}`."""

import zipfile
from pathlib import Path

from raymotion.datasets.description import find_description
from raymotion.datasets.readers import benchmarks
from raymotion.datasets.readers.archives import MAX_UNPACKED_BYTES, is_zip
from raymotion.datasets.readers.pickled import arrays_by_keys
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request
from raymotion.datasets.recordings import CleanDataset
from raymotion.errors import InputError, unreadable

DESCRIPTION = "data_3d_h36m.npz or data_3d_humaneva15.npz"
_MEMBER = "positions_3d.npy"
_SUBJECTS = {*benchmarks.HUMANEVA_SUBJECTS, *benchmarks.H36M_SUBJECTS}


def find(path: Path) -> list[Path]:
    if not is_zip(path):
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            if _MEMBER not in archive.namelist():
                return []
    except zipfile.BadZipFile:
        return [path]  # So that reading it says what is wrong.
    is_own = find_description(path) and not _SUBJECTS.intersection(subject for subject, _ in _takes(path))
    return [] if is_own else [path]


def read(request: Request) -> CleanDataset:
    path = request.path
    takes = _takes(path)
    subjects = {subject for subject, _ in takes}
    if subjects & benchmarks.HUMANEVA_SUBJECTS.keys():
        return benchmarks.humaneva(takes, path)
    if subjects & benchmarks.H36M_SUBJECTS.keys():
        return benchmarks.h36m(takes, path)
    raise InputError(
        f"{path} has no subject of Human3.6M (S1, S5, …) or HumanEva-I (Train/S1, …). Give {DESCRIPTION}, or put a "
        "skeleton.yaml beside takes of your own."
    )


def _takes(path: Path) -> benchmarks.Takes:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(_MEMBER).file_size > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
            with archive.open(_MEMBER) as member:
                arrays = arrays_by_keys(member)
    except Exception as error:  # A damaged archive or pickle can raise nearly anything.
        fix = f"Give a complete copy of {DESCRIPTION}."
        raise unreadable(path, error, "is truncated, damaged or of another kind", fix) from None
    return {(keys[0], keys[1]): array for keys, array in arrays.items() if len(keys) == 2}


READER = Reader(DESCRIPTION, find, read, options=TIMING_OPTIONS)
