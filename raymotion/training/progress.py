"""Show the jobs' progress: as bars on standard error, as lines in a log, and to `raymotion status`."""

import inspect
import json
import os
import pdb
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn
from rich.progress import Progress as RichProgress

from raymotion.results.outcome import JobResult
from raymotion.storage import Folder
from raymotion.storage.run_folder import STATUS_FILE
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job, JobKey

FIRST_LINE_SECONDS = 2
LINE_SECONDS = 30
SELDOM_SECONDS = 300


WRITE_SECONDS = 2.0


@dataclass
class _Bar:
    label: str
    task: TaskID
    first: int
    began: float
    last_line: float = 0


class ProgressBars(Callback):
    """A bar for each running job, and any that `update` adds."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._progress = RichProgress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[eta]}"),
            console=self._console,
            refresh_per_second=2,
            transient=True,
        )
        self._bars: dict[object, _Bar] = {}
        self._running: set[JobKey] = set()
        self._shown: set[str] = set()
        self._breakpointhook = sys.breakpointhook

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._progress.start()
            if sys.breakpointhook is sys.__breakpointhook__ and "PYTHONBREAKPOINT" not in os.environ:
                sys.breakpointhook = self._debug
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._progress.stop()
            sys.breakpointhook = self._breakpointhook

    def _debug(self) -> None:
        """Start the debugger without the bars, which would draw over its prompt."""
        self._progress.stop()
        frame = inspect.currentframe()
        pdb.Pdb().set_trace(frame and frame.f_back)

    def on_job_start(self, job: Job) -> None:
        self._running.add(job.key)
        self.update(job.key, f"  {job.label}: waiting", 0, None)

    def on_step_end(self, job: Job, progress: Progress) -> None:
        label = f"  {job.label}: {progress.stage}"
        self.update(job.key, label, progress.step, progress.steps, seldom=len(self._running) > 1)

    def on_message(self, job: Job, text: str) -> None:
        """Show each kind of warning once. Those of two jobs are of a kind if only their labels and numbers differ."""
        warning = text.removeprefix(f"{job.label}: ")
        kind = text if warning == text else re.sub(r"-?\d[\d.e+-]*", "", warning)
        is_event = warning == text and text.startswith(f"{job.label} ")  # Such as a lost worker.
        if is_event or kind not in self._shown:
            self._shown.add(kind)
            self.log(text)

    def on_job_end(self, job: Job, result: JobResult) -> None:
        self._running.discard(job.key)
        self.remove(job.key)
        if result.state == "paused":
            self.log(f"{job.label} is paused at its checkpoint.")

    def update(
        self,
        key: object,
        label: str,
        done: int,
        total: int | None,
        seldom: bool = False,
        seconds_to_go: float | None = None,
    ) -> None:
        """Move the bar called `key`. A new label starts it afresh. `seldom` is for one bar among many.

        Without `seconds_to_go`, the ETA follows from the bar's pace so far. With 0, none is shown.
        """
        if key not in self._bars or self._bars[key].label != label:
            self.remove(key)
            self._bars[key] = _Bar(label, self._progress.add_task(label, total=total, eta=""), done, time.monotonic())
        bar = self._bars[key]
        elapsed = time.monotonic() - bar.began
        if seconds_to_go is None and total is not None and bar.first < done < total:
            seconds_to_go = elapsed * (total - done) / (done - bar.first)
        eta = f"ETA {timedelta(seconds=round(seconds_to_go))}" if seconds_to_go else ""
        self._progress.update(bar.task, completed=done, total=total, eta=eta)
        pause = LINE_SECONDS if bar.last_line else FIRST_LINE_SECONDS
        if seldom:
            pause = SELDOM_SECONDS
        if eta and not self._console.is_terminal and elapsed > bar.last_line + pause:
            bar.last_line = elapsed
            self.log(f"{label}: {done}/{total or '?'}, {eta}")

    def remove(self, key: object) -> None:
        if key in self._bars:
            self._progress.remove_task(self._bars.pop(key).task)

    def log(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)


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
