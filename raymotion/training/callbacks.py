"""The one callback interface. Progress bars, MLflow and a sweep's runner all follow jobs through it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from raymotion.results.outcome import JobResult
from raymotion.results.point import Point, middle
from raymotion.training.job import Job

PROGRESS_SECONDS = 0.5


@dataclass(frozen=True)
class Progress:
    stage: str
    step: int = 0
    steps: int = 1
    epoch: int = 0
    """How many epochs are done."""
    losses: dict[str, float] = field(default_factory=dict)
    """The mean of each term in the last of them."""
    rung: float | None = None
    """The share of the stage at which the job has stopped."""
    points: list[Point] = field(default_factory=list)
    """At a rung, the job's watched metrics at each setting in its range."""

    @property
    def validation(self) -> dict[str, float]:
        """The metrics of the middle point. Empty between rungs."""
        return middle(self.points).metrics if self.points else {}


class Callback:
    """Override what you need. In a job with several workers, only rank 0 calls it."""

    def on_job_start(self, job: Job) -> None:
        """Called again when a job restarts after losing a worker."""

    def on_step_end(self, job: Job, progress: Progress) -> None:
        """Called about twice a second at most. In the worker, raising PausedError saves a checkpoint and stops."""

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        """Called again for the epochs that a resumed job repeats."""

    def on_message(self, job: Job, text: str) -> None:
        """Called with something that the user should read."""

    def on_job_end(self, job: Job, result: JobResult) -> None:
        """Called for a result in any state."""

    def should_stop(self, job: Job, progress: Progress) -> bool:
        """Asked between epochs, in the worker. True completes the stage early, with the weights as they are."""
        return False

    def should_pause(self, job: Job) -> bool:
        """Asked between epochs, in the worker. True leaves the job at its checkpoint."""
        return False


@dataclass(frozen=True)
class CallbackList(Callback):
    callbacks: Sequence[Callback]

    def on_job_start(self, job: Job) -> None:
        for callback in self.callbacks:
            callback.on_job_start(job)

    def on_step_end(self, job: Job, progress: Progress) -> None:
        for callback in self.callbacks:
            callback.on_step_end(job, progress)

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        for callback in self.callbacks:
            callback.on_epoch_end(job, progress)

    def on_message(self, job: Job, text: str) -> None:
        for callback in self.callbacks:
            callback.on_message(job, text)

    def on_job_end(self, job: Job, result: JobResult) -> None:
        for callback in self.callbacks:
            callback.on_job_end(job, result)

    def should_stop(self, job: Job, progress: Progress) -> bool:
        return any(callback.should_stop(job, progress) for callback in self.callbacks)

    def should_pause(self, job: Job) -> bool:
        return any(callback.should_pause(job) for callback in self.callbacks)
