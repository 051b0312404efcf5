"""Read the dictionaries and lists of arrays that NumPy pickles into its files. No code of the file's ever runs."""

import pickle
from typing import IO, Any

import numpy as np

from raymotion.datasets.arrays import read_header
from raymotion.errors import InputError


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


def _scalar(dtype: _Dtype, data: bytes | str) -> np.ndarray:
    return _numbers(data, dtype, (), "C")


_ADMITTED = {
    ("numpy.core.multiarray", "scalar"): _scalar,
    ("numpy._core.multiarray", "scalar"): _scalar,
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


def arrays_by_keys(file: IO[bytes]) -> dict[tuple[str, ...], np.ndarray]:
    """Read a `.npy` stream. Each array in it has the keys and the indices that lead there, and a plain one none."""
    _, dtype = read_header(file)
    if dtype.kind != "O":
        file.seek(0)
        return {(): np.lib.format.read_array(file, allow_pickle=False)}
    content = _ArrayUnpickler(file, encoding="latin1").load()
    file.read()  # An archive's checksum is verified only at a member's end.
    return _flattened(content, (), set())


def _flattened(value: Any, keys: tuple[str, ...], seen: set[int]) -> dict[tuple[str, ...], np.ndarray]:
    value = value.content if isinstance(value, _Array) else value
    if isinstance(value, np.ndarray):
        return {keys: value}
    if not isinstance(value, dict | list | tuple) or id(value) in seen:  # A pickle can repeat a list without end.
        return {}
    seen.add(id(value))
    if isinstance(value, dict):
        inner = [((*keys, str(key)), each) for key, each in value.items()]
    else:
        inner = [((*keys, str(index)) if len(value) > 1 else keys, each) for index, each in enumerate(value)]
    return {path: array for own, each in inner for path, array in _flattened(each, own, seen).items()}
