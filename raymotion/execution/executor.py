"""Executors carry out jobs. Whoever decides on the jobs knows only this interface."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import torch

from raymotion.data.corpus import Corpus
from raymotion.errors import STOPS_ALL_JOBS, PausedError, explained, is_exhaustion
from raymotion.results.outcome import JobResult
from raymotion.runtime.process import torch_threads
from raymotion.runtime.signals import raise_if_signalled
from raymotion.training.callbacks import Callback, CallbackList, Progress
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.run import run_job

NextJob = Callable[[], Job | None]
"""Gives the job to start, or None if there is none for now."""


class Executor(ABC):
    @property
    def slots(self) -> int:
        """How many jobs it runs at once. That may change as it learns what they take."""
        return 1

    @abstractmethod
    def run(self, next_job: NextJob, corpora: Sequence[Corpus], callback: Callback, deadline: float = math.inf) -> None:
        """Run jobs until `next_job` has none and none is running. After `deadline` or a signal, they pause.

        `callback` hears of each job's start, progress and result. Only a fault that stops all jobs is raised.
        """


@dataclass
class InProcessExecutor(Executor):
    """Runs one job at a time without Ray, so that a debugger works."""

    device: torch.device
    threads: int | None = None
    """None leaves torch's as they are."""
    raises: bool = False
    """A job's error is also raised as it is, with its ordinary traceback."""

    def run(self, next_job: NextJob, corpora: Sequence[Corpus], callback: Callback, deadline: float = math.inf) -> None:
        pausing = CallbackList([callback, _Pausing(deadline)])
        while time.time() < deadline and (job := next_job()):
            callback.on_job_start(job)
            try:
                with torch_threads(self.threads) if self.threads else nullcontext():
                    result = run_job(job, pausing, corpora[job.corpus_index], ProcessGroup(self.device))
            except PausedError:
                callback.on_job_end(job, JobResult("paused"))
                raise
            except Exception as cause:
                error = explained(cause)
                if isinstance(error, STOPS_ALL_JOBS) or (self.raises and is_exhaustion(cause)):
                    raise error from None
                callback.on_job_end(job, JobResult.failed(job.folder, cause))
                if self.raises:
                    raise
            else:
                callback.on_job_end(job, result)


@dataclass(frozen=True)
class _Pausing(Callback):
    deadline: float

    def on_step_end(self, job: Job, progress: Progress) -> None:
        raise_if_signalled()

    def should_pause(self, job: Job) -> bool:
        return time.time() > self.deadline
