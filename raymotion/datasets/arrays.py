"""NumPy files at the boundary. Nothing here unpickles."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError, unreadable
from raymotion.limits import MOST_UNPACKED_BYTES, in_gib, require_disk
from raymotion.storage.outputs import output_file, require_replaceable


def open_array(path: Path) -> np.ndarray:
    """Map a `.npy` file of numbers without reading it."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header can raise nearly anything.
        problem = "is truncated or not a .npy array of numbers"
        raise unreadable(path, error, problem, "Write it with numpy.save.") from None
    _require_numbers(array.dtype, str(path))
    return array


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Give the shape and the dtype of a `.npy` stream, and leave it at the first value."""
    newer = np.lib.format.read_magic(file) > (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_2_0 if newer else np.lib.format.read_array_header_1_0)(file)
    return shape, dtype


def _require_numbers(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "fiu":
        raise InputError(f"{name} holds {dtype}. Expected numbers.")


@dataclass(frozen=True)
class StoredArray:
    """An array whose shape is known before its values are read."""

    file: Path
    """The `.npy` file to map. For a member of a `.npz`, it exists after `unpack`."""
    shape: tuple[int, ...]
    unpack: Callable[[], None] = lambda: None


@contextmanager
def stored_arrays(path: Path, choose: Callable[[list[str]], list[str]], scratch: Path) -> Iterator[list[StoredArray]]:
    """Yield the chosen arrays of a `.npz`, still packed, or the one array of a `.npy`."""
    if not path.is_file() or not _is_archive(path):
        yield [StoredArray(path, open_array(path).shape)]
        return
    scratch.mkdir(parents=True, exist_ok=True)
    with _reading(path):
        archive = zipfile.ZipFile(path)
    with archive, tempfile.TemporaryDirectory(dir=scratch, prefix=".unpacked-") as folder:
        names = choose([name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")])
        yield [_member(archive, name, path, Path(folder) / f"{number}.npy") for number, name in enumerate(names)]


def _member(archive: zipfile.ZipFile, key: str, path: Path, target: Path) -> StoredArray:
    member = archive.getinfo(f"{key}.npy")
    name = f"'{key}' in {path}"
    with _reading(path), archive.open(member) as source:
        shape, dtype = read_header(source)
        size = source.tell() + math.prod(shape) * dtype.itemsize
    _require_numbers(dtype, name)

    def unpack() -> None:
        if size > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to {in_gib(size)}, above the limit of {in_gib(MOST_UNPACKED_BYTES)}. Save it as a "
                ".npy file, which is read in place."
            )
        if size != member.file_size:
            raise InputError(f"{name} is truncated or damaged: its size does not fit its shape. Write it again.")
        require_disk(size, f"unpacking {name}", target.parent)
        with _reading(path), archive.open(member) as source, target.open("wb") as file:
            shutil.copyfileobj(source, file)

    return StoredArray(target, shape, unpack)


@contextmanager
def _reading(archive: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged archive can raise nearly anything.
        raise unreadable(archive, error, "is truncated or damaged", "Write it with numpy.savez.") from None


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def check_output(path: Path, suffixes: Sequence[str], *inputs: Path) -> None:
    """Refuse to write over a folder, an input or a file of the user's, or under another suffix. `""` allows none."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if any(path.resolve() == source.resolve() for source in inputs):
        raise InputError(f"{path} is also the input, which would be lost. Write to another file.")
    if path.suffix.lower() not in suffixes:
        written = " or ".join(filter(None, suffixes))
        raise InputError(f"{path}: this is written only as {written}. End the name with that.")
    require_replaceable(path)


def save_array(array: np.ndarray, path: Path) -> None:
    with output_file(path) as scratch, scratch.open("wb") as file:
        np.save(file, array)


def save_arrays(arrays: Mapping[str, np.ndarray | None], path: Path) -> None:
    """Write a `.npz` of those that are not None."""
    present: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    with output_file(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **present)


def export_windows(corpus: Corpus, split: Split, path: Path) -> int:
    """Write the split's `history`, `future` and `action` in evaluation order, and return their number."""
    windows = evaluation_windows(corpus, split)
    spec = corpus.spec
    arrays = {
        "history": corpus.clips(windows.start, spec.history),
        "future": corpus.clips(windows.start + spec.history, spec.horizon),
        "action": windows.actions(corpus),
        "synthetic": np.array(corpus.synthetic),
    }
    if corpus.rotations is not None:
        arrays["history_rotations"] = corpus.clips(windows.start, spec.history, rotations=True)
        arrays["future_rotations"] = corpus.clips(windows.start + spec.history, spec.horizon, rotations=True)
    save_arrays(arrays, path)
    return len(windows)
