"""Messages between the driver and the workers, in Ray's key-value store. An actor would cost a process."""

import math
import time
import uuid
from dataclasses import dataclass, field
from typing import Any

from ray import cloudpickle

from raymotion.errors import PausedError
from raymotion.runtime.compat import RAY_KV_DELETE, RAY_KV_GET, RAY_KV_PUT, private

_NAMESPACE = "raymotion"


EPOCH_END_SECONDS = 6.0
"""After a signal, several workers get this long to end their epoch. Only from there do they all resume exactly."""
SAVE_SECONDS = 14.0
"""Jobs that have not paused this long after a signal are ended, so that the report fits into Slurm's 30 s."""


@dataclass(frozen=True)
class Message:
    """One value, which any process of the cluster that has this object can write and read."""

    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def write(self, value: Any) -> None:
        private(RAY_KV_PUT)(self.key, cloudpickle.dumps(value), namespace=_NAMESPACE)

    def read(self) -> Any:
        """Give the value, or None if there is none yet."""
        stored = private(RAY_KV_GET)(self.key, namespace=_NAMESPACE)
        return None if stored is None else cloudpickle.loads(stored)

    def delete(self) -> None:
        private(RAY_KV_DELETE)(self.key, namespace=_NAMESPACE)


@dataclass(frozen=True)
class PauseRequest:
    """Tells running jobs when to pause: at a deadline, or because the driver got a signal."""

    deadline: float = math.inf
    signalled_at: Message = field(default_factory=Message)

    def is_due_after_epoch(self) -> bool:
        return time.time() > self.deadline or self.signalled_at.read() is not None

    def raise_if_urgent(self, workers: int) -> None:
        """Raise PausedError if the job must not wait for the end of its epoch."""
        signalled_at = self.signalled_at.read()
        if signalled_at is not None and (workers == 1 or time.time() > signalled_at + EPOCH_END_SECONDS):
            raise PausedError("The driver got a signal.")
