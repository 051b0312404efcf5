"""How a training job reports its progress, and is told to stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["continue", "pruned", "paused"]


@dataclass(frozen=True)
class Progress:
    stage: str
    step: int
    steps: int


@dataclass(frozen=True)
class EpochEnded:
    stage: str
    epoch: int
    """Counted from 1."""
    terms: dict[str, float]


@dataclass(frozen=True)
class Notice:
    """Something that the user should read."""

    text: str


Event = Progress | EpochEnded | Notice


class Monitor:
    """Only the leading worker calls a monitor. This one hears nothing and never stops a job."""

    def tell(self, event: Event) -> None:
        pass

    def out_of_time(self) -> bool:
        """Asked after each epoch. True pauses the job at its checkpoint."""
        return False

    def is_hopeless(self, epoch: int, epochs: int, score: Callable[[], dict[str, float]]) -> bool:
        """Asked after each epoch of the last stage. `score` evaluates the model on the validation split."""
        return False


class Forwarding(Monitor):
    def __init__(self, listener: Callable[[Event], object]) -> None:
        self._listener = listener

    def tell(self, event: Event) -> None:
        self._listener(event)
