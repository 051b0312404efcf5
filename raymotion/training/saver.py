"""When a stage's checkpoint is saved. It is written in the background, while training goes on."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from raymotion.storage import Folder
from raymotion.training.checkpoint import LATEST, Checkpoint

SAVE_SECONDS = 110.0
"""The usual longest time between two checkpoints. With an upload of 10 s, a kill loses at most two minutes."""
BYTES_PER_SECOND = 0.5e6
"""The traffic that a job may cause. A small checkpoint is saved sooner, and a large remote one later, to meet it."""


class CheckpointSaver:
    def __init__(self, folder: Folder, size: int) -> None:
        """`size` is that of a checkpoint in bytes."""
        self._folder = folder
        affordable_pause = size / BYTES_PER_SECOND
        self._longest_pause = max(SAVE_SECONDS, affordable_pause) if folder.is_remote else SAVE_SECONDS
        self._pause_at_epoch_end = min(affordable_pause, self._longest_pause)
        self._saved_at = time.monotonic()
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Finish writing, because no write may outlive the stage's lock."""
        self._thread.shutdown()
        if kind is None:
            self.wait()

    def is_due(self, ends_epoch: bool) -> bool:
        if self._writing and self._writing.done():
            self.wait()
        pause = self._pause_at_epoch_end if ends_epoch else self._longest_pause
        return time.monotonic() - self._saved_at >= pause and not self._writing

    def save(self, snapshot: Checkpoint) -> None:
        self.wait()
        self._saved_at = time.monotonic()
        self._writing = self._thread.submit(snapshot.save, self._folder, LATEST)

    def wait(self) -> None:
        """Wait until the last checkpoint is written, and raise what writing it raised."""
        writing = self._writing
        self._writing = None
        if writing:
            writing.result()
