"""The driver's bookkeeping while trials run: what to start next, and who hears of each result."""

import time
from collections.abc import Callable
from typing import Any

from raymotion.report.progress import ProgressDisplay
from raymotion.sweep.front import Trial
from raymotion.sweep.journal import Journal
from raymotion.sweep.records import SweepRecords
from raymotion.sweep.trial import Failure, RungReached
from raymotion.training.job import Outcome
from raymotion.training.monitor import Progress

ALIKE_FAILURES = 4
MAIL_SECONDS = 0.3


class Ledger:
    def __init__(
        self,
        journal: Journal,
        records: SweepRecords,
        display: ProgressDisplay,
        collect: Callable[[], list[Any]],
        total: int | None,
        deadline: float,
    ) -> None:
        self._journal, self._records, self._display, self._collect = journal, records, display, collect
        self._total, self._deadline = total, deadline
        earlier = journal.trials()
        self._done = len(earlier)
        self._origin = time.monotonic() - max((trial.finished_at for trial in earlier), default=0.0)
        self._waiting = journal.unfinished()
        self._running: dict[int, dict[str, Any]] = {}
        self._first_errors: list[str | None] = []
        self._mail_read = 0.0
        self._show_total()

    @property
    def common_error(self) -> str | None:
        """The error with which the first trials all failed. More trials would only repeat it."""
        errors = self._first_errors
        return errors[0] if len(errors) == ALIKE_FAILURES and len(set(errors)) == 1 else None

    def ask(self) -> tuple[int, dict[str, Any]] | None:
        """The next trial's number and parameters, or None when no more should start."""
        enough = self._total is not None and self._done + len(self._running) >= self._total
        if enough or time.time() > self._deadline or self.common_error:
            return None
        number = self._waiting.pop(0) if self._waiting else self._journal.new_trial()
        self._running[number] = params = self._journal.params(number)
        self._records.trial_started(number, params)
        return number, params

    def tell(self, number: int, result: Outcome | Failure) -> None:
        self.read_mail(now=True)
        params, elapsed = self._running.pop(number), time.monotonic() - self._origin
        self._display.remove(number)
        if isinstance(result, Failure):
            trial = Trial(number, "failed", params, {}, [], result.seconds, elapsed, result.reason)
        elif result.state == "paused":
            self._display.say(f"Trial {number} is paused at its checkpoint: the time is up.")
            return
        else:
            excesses = self._journal.plan.excesses(result.metrics) if result.state == "complete" else {}
            broken = [name for name, excess in excesses.items() if excess > 0]
            trial = Trial(
                number, result.state, params, result.metrics, broken, result.seconds, elapsed, None, result.trained
            )
        self._journal.finish(trial)
        self._done += 1
        if len(self._first_errors) < ALIKE_FAILURES:
            # Divergence depends on the parameters, so other ones may well succeed.
            self._first_errors.append(None if isinstance(result, Failure) and result.diverged else trial.error)
        self._display.say(self._describe(trial))
        self._show_total()
        self._records.trial_ended(trial)

    def read_mail(self, now: bool = False) -> None:
        if not now and time.monotonic() - self._mail_read < MAIL_SECONDS:
            return
        self._mail_read = time.monotonic()
        for number, event in self._collect():
            if number not in self._running:
                continue
            if isinstance(event, Progress):
                self._display.update(number, f"  trial {number}: {event.stage}", event.step, event.steps, log=False)
                continue
            if isinstance(event, RungReached):
                self._journal.note_rung(number, event.rung, event.standing)
            self._records.trial_event(number, event)

    def _show_total(self) -> None:
        self._display.update("trials", "trials", self._done, self._total)

    def _describe(self, trial: Trial) -> str:
        watched = [name for name in self._journal.plan.space.watched if name in trial.metrics]
        detail = trial.error or ", ".join(f"{name} {trial.metrics[name]:.3f}" for name in watched)
        broken = f"; breaks the bound on {', '.join(trial.violations)}" if trial.violations else ""
        return f"Trial {trial.number} {trial.state} after {trial.seconds:.0f} s: {detail}{broken}"
