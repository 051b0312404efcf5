"""NumPy files at the boundary. Nothing here unpickles."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError, summary
from raymotion.files import atomic


def open_array(path: Path, name: str = "") -> np.ndarray:
    """Map a `.npy` file of numbers without reading it."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header can raise nearly anything.
        raise InputError(
            f"{name or path} is truncated or not a .npy array of numbers ({summary(error)}). Write it with numpy.save."
        ) from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name or path} holds {array.dtype}. Expected numbers.")
    return array


@contextmanager
def unpacked(path: Path, choose: Callable[[list[str]], list[str]], scratch: Path) -> Iterator[list[Path]]:
    """Yield the chosen arrays of a `.npz` as `.npy` files, which can be mapped. Any other file is yielded as it is."""
    if not path.is_file() or not _is_archive(path):
        yield [path]
        return
    scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch, prefix=".unpacked-") as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                names = choose([name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")])
                files = [Path(folder) / f"{number}.npy" for number in range(len(names))]
                for name, file in zip(names, files, strict=True):
                    with archive.open(f"{name}.npy") as source, file.open("wb") as target:
                        shutil.copyfileobj(source, target)
                    open_array(file, f"'{name}' in {path}")
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path} is truncated or damaged ({summary(error)}). Write it with numpy.savez.") from None
        yield files


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def check_output(path: Path, *inputs: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if any(path.resolve() == source.resolve() for source in inputs):
        raise InputError(f"{path} is also the input, which would be lost. Write to another file.")


def save_array(array: np.ndarray, path: Path) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.save(file, array)


def export_windows(corpus: Corpus, split: Split, path: Path) -> int:
    """Write the split's `history`, `future` and `action` in evaluation order, and return their number."""
    windows, spec = evaluation_windows(corpus, split), corpus.spec
    turns: dict[str, Any] = {}
    if corpus.rotations is not None:
        turns["history_rotations"] = corpus.clips(windows.start, spec.history, rotations=True)
        turns["future_rotations"] = corpus.clips(windows.start + spec.history, spec.horizon, rotations=True)
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(
            file,
            history=corpus.clips(windows.start, spec.history),
            future=corpus.clips(windows.start + spec.history, spec.horizon),
            action=windows.actions(corpus),
            synthetic=np.array(corpus.synthetic),
            **turns,
        )
    return len(windows)
