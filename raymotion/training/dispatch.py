"""The driver's bookkeeping while jobs run on Ray: what starts next, what is tried again, and what the user sees."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from raymotion.errors import InputError, RunError, StorageError, WorkerLostError, explained
from raymotion.training.job import Job, JobResult
from raymotion.training.monitor import EpochEnded, Notice, Progress
from raymotion.training.progress import ProgressBars

MOST_LOSSES = 3
"""A job fails when it loses a worker this often without finishing an epoch. With progress, there is no limit."""


@dataclass(frozen=True)
class Order:
    number: int
    label: str
    job: Job
    data: int = 0
    """Which of the pool's corpora it trains on."""


@dataclass(frozen=True)
class Failure:
    error: InputError | RunError
    seconds: float = 0.0


class Source(ABC):
    """Where jobs come from, and where their results go."""

    @abstractmethod
    def next_order(self) -> Order | None:
        """None when no more should start."""

    @abstractmethod
    def finished(self, order: Order, result: JobResult | Failure) -> None:
        """Called once for each job that is not paused."""

    @abstractmethod
    def heard(self, order: Order, event: Any) -> None: ...


class Dispatcher:
    def __init__(self, source: Source, display: ProgressBars, deadline: float, needs: str) -> None:
        self._source, self._display, self._deadline, self._needs = source, display, deadline, needs
        self._running: dict[int, Order] = {}
        self._again: list[Order] = []
        self._unplaced: set[int] = set()
        self._losses = Counter[int]()
        self._said: set[str] = set()
        self.fatal: RunError | None = None

    @property
    def jobs(self) -> int:
        return len(self._running)

    @property
    def should_stop(self) -> bool:
        """Past the deadline, running jobs pause themselves, but those that wait for a node cannot."""
        only_waiting = bool(self._running) and self._running.keys() <= self._unplaced
        return self.fatal is not None or (only_waiting and time.time() > self._deadline)

    def ask(self) -> Order | None:
        if self.fatal or time.time() > self._deadline:
            return None
        order = None
        with self._stopping_if_unsaved():
            order = self._again.pop(0) if self._again else self._source.next_order()
        if order is not None:
            self._running[order.number] = order
            self._unplaced.add(order.number)
            self._display.update(order.number, f"  {order.label}: waiting", 0, None)
        return order

    def tell(self, number: int, result: JobResult | Failure) -> None:
        order = self._running.pop(number)
        self._unplaced.discard(number)
        self._display.remove(number)
        with self._stopping_if_unsaved():
            if isinstance(result, JobResult) and result.state == "paused":
                self._display.say(f"{order.label} is paused at its checkpoint: the time is up.")
            elif isinstance(result, Failure) and isinstance(result.error, StorageError):
                raise result.error
            elif isinstance(result, Failure) and isinstance(result.error, WorkerLostError):
                self._lost(order, result)
            elif not self.fatal:
                self._source.finished(order, result)

    def hear(self, mail: list[tuple[int, Any]]) -> None:
        for number, event in mail:
            if (order := self._running.get(number)) is None:
                continue
            self._unplaced.discard(number)
            if isinstance(event, Progress):
                self._display.update(number, f"  {order.label}: {event.stage}", event.step, event.steps, self.jobs > 1)
            elif isinstance(event, Notice):
                self._say_once(event.text)
            else:
                if isinstance(event, EpochEnded):
                    del self._losses[number]
                with self._stopping_if_unsaved():
                    self._source.heard(order, event)

    def note_waiting(self, room: Callable[[], int]) -> None:
        message = f"Waiting for nodes: a job needs {self._needs}. That is no error; `ray status` shows the requests."
        if not self._unplaced:
            self._said.discard(message)
        elif self.jobs > room():
            self._say_once(message)

    @contextmanager
    def _stopping_if_unsaved(self) -> Iterator[None]:
        """Tune would turn an exception into a traceback. A job that ends after this is found on resuming."""
        try:
            yield
        except (StorageError, OSError) as error:
            self.fatal = self.fatal or StorageError(f"{explained(error)} Mend that, and repeat the command to go on.")

    def _lost(self, order: Order, failure: Failure) -> None:
        self._losses[order.number] += 1
        if self._losses[order.number] < MOST_LOSSES:
            self._display.say(f"{order.label} lost a worker, and goes on from its checkpoint.")
            self._again.append(order)
        else:
            reason = f"Its process died {MOST_LOSSES} times within one epoch, perhaps for lack of memory."
            self._source.finished(order, Failure(RunError(f"{reason} {failure.error}"), failure.seconds))

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._display.say(text)
