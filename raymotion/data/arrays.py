"""NumPy files at the boundary. Nothing here unpickles."""

from pathlib import Path
from typing import Any

import numpy as np

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError, summary
from raymotion.files import atomic


def open_array(path: Path) -> np.ndarray:
    """Map a `.npy` file of numbers without reading it."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged header can raise nearly anything.
        raise InputError(
            f"{path} is truncated or not a .npy array of numbers ({summary(error)}). Write it with numpy.save."
        ) from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {array.dtype}. Expected numbers.")
    return array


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
