"""Frames that lie in files and are mapped, so that a corpus need not fit in memory."""

import math
import mmap
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

T = TypeVar("T")
BYTES_IN_MEMORY = 1 << 28
BYTES_AT_ONCE = 1 << 24

_MAPS: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def registered(array: np.memmap) -> np.ndarray:
    """Give a mapped array as a plain one, whose pages `streamed` gives back."""
    assert isinstance(array.base, mmap.mmap)
    _MAPS.add(array.base)
    return np.asarray(array)


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array. A large one lies in a temporary file."""
    if 4 * math.prod(shape) < BYTES_IN_MEMORY:
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile() as file:
        # Writing to a mapped file on a full disk would end the process without a word.
        for _ in range(0, 4 * math.prod(shape), BYTES_AT_ONCE):
            file.write(bytes(BYTES_AT_ONCE))
        file.flush()
        return registered(np.memmap(file, np.float32, "r+", shape=shape))


def streamed(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, and after each give back the mapped pages that it touched."""
    for item in items:
        yield item
        _release()


def pieces(frames: np.ndarray) -> Iterator[np.ndarray]:
    size = max(1, BYTES_AT_ONCE // max(1, frames[:1].nbytes))
    return streamed(np.ascontiguousarray(frames[first : first + size]) for first in range(0, len(frames), size))


class Stash:
    """Holds many takes: the first in memory, and the rest in temporary files."""

    def __init__(self) -> None:
        self._held = 0
        self._room = np.empty(0, np.float32)

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        self._held += frames.nbytes
        if self._held < BYTES_IN_MEMORY // 2:
            return frames
        if frames.size > len(self._room):
            self._room = allocate((max(frames.size, BYTES_IN_MEMORY // 4),))
        kept = self._room[: frames.size].reshape(frames.shape)
        self._room = self._room[frames.size :]
        kept[:] = frames
        _release()
        return kept


def _release() -> None:
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in _MAPS:
            mapping.madvise(mmap.MADV_DONTNEED)
