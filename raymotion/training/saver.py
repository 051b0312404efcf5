"""When a stage's checkpoint is saved. It is written in the background, while training goes on."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self

from raymotion.storage import Folder
from raymotion.training.checkpoint import LATEST, Checkpoint

SAVE_SECONDS = 110.0
"""The longest time between two checkpoints. With an upload of 10 s, a kill loses at most two minutes."""
BYTES_PER_SECOND = 0.5e6
"""A small checkpoint is saved sooner, at the end of an epoch, as long as it stays below this traffic."""
COMPRESS_FROM_BYTES = 50e6


class CheckpointSaver:
    def __init__(self, folder: Folder, size: int) -> None:
        """`size` is that of a checkpoint in bytes."""
        self._folder, self._size, self._saved_at = folder, size, time.monotonic()
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """No write may outlive the stage's lock."""
        self._thread.shutdown()
        if kind is None:
            self.wait()

    def is_due(self, ends_epoch: bool) -> bool:
        if self._writing and self._writing.done():
            self.wait()
        pause = min(SAVE_SECONDS, self._size / BYTES_PER_SECOND) if ends_epoch else SAVE_SECONDS
        return time.monotonic() - self._saved_at >= pause and not self._writing

    def save(self, snapshot: Checkpoint, exactly: bool = False) -> None:
        self.wait()
        compress = not exactly and self._folder.is_remote and self._size >= COMPRESS_FROM_BYTES
        self._saved_at = time.monotonic()
        self._writing = self._thread.submit(replace(snapshot, is_compressed=compress).save, self._folder, LATEST)

    def wait(self) -> None:
        """Until the last checkpoint is written. Raises what writing it raised."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()
