"""The order in which jobs start. One that would only wait for another's shared stage takes no worker until then."""

import time
from collections.abc import Callable, Collection

from raymotion.storage import Folder
from raymotion.training.checkpoint import FINISHED
from raymotion.training.job import Job, JobKey

LOOK_SECONDS = 1.0


class JobQueue:
    def __init__(self, next_job: Callable[[], Job | None], shared_stages: Callable[[Job], list[Folder]]) -> None:
        self._next_job = next_job
        self._shared_stages = shared_stages
        self._waiting: list[Job] = []
        self._stages: dict[JobKey, list[Folder]] = {}
        self._finished: set[Folder] = set()
        self._look_at: dict[Folder, float] = {}

    def put_back(self, job: Job) -> None:
        self._waiting.insert(0, job)

    def take(self, running: Collection[Job], slots: int) -> Job | None:
        """The first job that can make progress beside those that are running."""
        in_training = {stage for job in running for stage in self._unfinished(job)}
        for index in range(slots - len(running)):
            if index == len(self._waiting):
                job = self._next_job()
                if job is None:
                    break
                self._waiting.append(job)
            if not in_training or in_training.isdisjoint(self._unfinished(self._waiting[index])):
                return self._waiting.pop(index)
        return None

    def _unfinished(self, job: Job) -> list[Folder]:
        if job.key not in self._stages:
            self._stages[job.key] = self._shared_stages(job)
        for stage in set(self._stages[job.key]) - self._finished:
            if time.monotonic() >= self._look_at.get(stage, 0):
                self._look_at[stage] = time.monotonic() + LOOK_SECONDS
                if stage.has(FINISHED):
                    self._finished.add(stage)
        return [stage for stage in self._stages[job.key] if stage not in self._finished]
