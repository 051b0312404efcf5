"""Tell running jobs when to pause: at a deadline, or because the driver got a signal."""

import math
import time
from dataclasses import dataclass, field

from raymotion.cluster.notes import Note
from raymotion.errors import PausedError

EPOCH_END_SECONDS = 6.0
"""After a signal, several workers get this long to end their epoch. Only from there do they all resume exactly."""
SAVE_SECONDS = 14.0
"""Jobs that have not paused this long after a signal are ended, so that the report fits into Slurm's 30 s."""


@dataclass(frozen=True)
class PauseRequest:
    deadline: float = math.inf
    signalled_at: Note = field(default_factory=Note)

    def is_due_after_epoch(self) -> bool:
        return time.time() > self.deadline or self.signalled_at.read() is not None

    def raise_if_urgent(self, workers: int) -> None:
        """Raise PausedError if the job must not wait for the end of its epoch."""
        signalled_at = self.signalled_at.read()
        if signalled_at is not None and (workers == 1 or time.time() > signalled_at + EPOCH_END_SECONDS):
            raise PausedError("The driver got a signal.")
