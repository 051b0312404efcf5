"""Write down how far the running jobs are, for `raymotion status` in another terminal."""

import json
import time
from contextlib import suppress
from typing import Any

from raymotion.results.outcome import JobResult
from raymotion.storage import Folder
from raymotion.storage.run_folder import STATUS_FILE
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job, JobKey

WRITE_SECONDS = 2.0


class StatusFile(Callback):
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._jobs: dict[JobKey, dict[str, Any]] = {}
        self._write()

    def on_job_start(self, job: Job) -> None:
        self.on_step_end(job, Progress("waiting"))

    def on_step_end(self, job: Job, progress: Progress) -> None:
        is_new = self._jobs.get(job.key, {}).get("stage") != progress.stage
        self._jobs[job.key] = {
            "job": job.label,
            "stage": progress.stage,
            "step": progress.step,
            "steps": progress.steps,
            "loss": progress.losses.get("total"),
        }
        if is_new or time.monotonic() > self._write_at:
            self._write()

    def on_job_end(self, job: Job, result: JobResult) -> None:
        self._jobs.pop(job.key, None)
        self._write()

    def _write(self) -> None:
        self._write_at = time.monotonic() + WRITE_SECONDS
        with suppress(OSError):  # A job will meet the same full disk, and say so.
            self._folder.write(STATUS_FILE, json.dumps(list(self._jobs.values())).encode())
