"""Progress bars with an ETA on standard error. In a log file they become an occasional plain line."""

import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

LOG_SECONDS = 30


class ProgressDisplay:
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("ETA"),
            TimeRemainingColumn(),
            console=self._console,
            refresh_per_second=2,
            speed_estimate_period=24 * 3600,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._tasks: dict[object, tuple[str, TaskID]] = {}
        self._logged: dict[object, float] = {}

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def update(self, key: object, label: str, done: int, total: int | None, log: bool = True) -> None:
        """Move the bar called `key`. A new label starts it afresh."""
        if key not in self._tasks or self._tasks[key][0] != label:
            self.remove(key)
            self._tasks[key] = label, self._bars.add_task(label, total=total, completed=done)
            self._logged[key] = time.monotonic() - LOG_SECONDS + 2
        task_id = self._tasks[key][1]
        self._bars.update(task_id, completed=done, total=total)
        if log and not self._console.is_terminal and time.monotonic() - self._logged[key] > LOG_SECONDS:
            left = next(task for task in self._bars.tasks if task.id == task_id).time_remaining
            if left is not None:
                self._logged[key] = time.monotonic()
                self.say(f"{label}: {done}/{total}, ETA {timedelta(seconds=round(left))}")

    def remove(self, key: object) -> None:
        if key in self._tasks:
            self._bars.remove_task(self._tasks.pop(key)[1])
            del self._logged[key]

    def say(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)
