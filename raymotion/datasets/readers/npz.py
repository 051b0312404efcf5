"""`data_3d_h36m.npz` and `data_3d_humaneva15.npz`: a pickled `{subject: {take: positions}}`."""

import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.datasets.readers import benchmarks
from raymotion.datasets.readers.archives import MAX_UNPACKED_BYTES, is_zip
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request
from raymotion.datasets.recordings import CleanDataset
from raymotion.errors import InputError, unreadable

DESCRIPTION = "data_3d_h36m.npz or data_3d_humaneva15.npz"
_MEMBER = "positions_3d.npy"


class _Dtype:
    """Stands in for a pickled dtype. NumPy trusts a pickle's dtype flags, so the real class never sees them."""

    def __init__(self, code: str, *_: object) -> None:
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    """Stands in for a pickled array: numbers are rebuilt from their bytes, and objects stay a plain list."""

    content: Any = None

    def __init__(self, *_: object) -> None:
        pass

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, dtype, fortran, data = state
        self.content = data if dtype.dtype.kind == "O" else _numbers(data, dtype, shape, "F" if fortran else "C")


def _numbers(data: bytes | str, dtype: _Dtype, shape: tuple[int, ...], order: Any) -> np.ndarray:
    raw = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(raw, dtype.dtype).reshape(shape, order=order)


_ADMITTED = {
    ("numpy", "dtype"): _Dtype,
    ("numpy", "ndarray"): _Array,
    ("numpy.core.multiarray", "_reconstruct"): _Array,
    ("numpy._core.multiarray", "_reconstruct"): _Array,
}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _ADMITTED:
            raise InputError(f"it asks to run {module}.{name}, and only NumPy arrays are admitted")
        return _ADMITTED[module, name]


def find(path: Path) -> list[Path]:
    if not is_zip(path):
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            return [path] if _MEMBER in archive.namelist() else []
    except zipfile.BadZipFile:
        return [path]  # So that reading it says what is wrong.


def read(request: Request) -> CleanDataset:
    path = request.path
    try:
        takes = _takes(path)
    except Exception as error:  # A damaged archive or pickle can raise nearly anything.
        fix = f"Give a complete copy of {DESCRIPTION}."
        raise unreadable(path, error, "is truncated, damaged or of another kind", fix) from None
    subjects = {subject for subject, _ in takes}
    if subjects & benchmarks.HUMANEVA_SUBJECTS.keys():
        return benchmarks.humaneva(takes, path)
    if subjects & benchmarks.H36M_SUBJECTS.keys():
        return benchmarks.h36m(takes, path)
    raise InputError(f"{path} has no subject of Human3.6M (S1, S5, …) or HumanEva-I (Train/S1, …). Give {DESCRIPTION}.")


def _takes(path: Path) -> benchmarks.Takes:
    with zipfile.ZipFile(path) as archive:
        if archive.getinfo(_MEMBER).file_size > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB")
        with archive.open(_MEMBER) as member:
            newer = np.lib.format.read_magic(member) > (1, 0)
            read_header = np.lib.format.read_array_header_2_0 if newer else np.lib.format.read_array_header_1_0
            shape, _, dtype = read_header(member)
            if shape != () or dtype.kind != "O":
                raise InputError("'positions_3d' is not a dictionary of subjects")
            (subjects,) = _ArrayUnpickler(member, encoding="latin1").load().content
            member.read()  # The checksum is verified only at the member's end.
    return {
        (str(subject), str(name)): np.asarray(array.content)
        for subject, takes in subjects.items()
        for name, array in takes.items()
    }


READER = Reader(DESCRIPTION, find, read, options=TIMING_OPTIONS)
