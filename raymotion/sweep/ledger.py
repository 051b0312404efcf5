"""A sweep as a source of jobs: which trial starts next, and who hears of each result."""

import re
import time
from collections import deque
from typing import Any

from raymotion.errors import InputError
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.sweep.pareto import Trial
from raymotion.sweep.pruner import BASELINE_TRIAL, RungReached
from raymotion.sweep.records import SweepRecords
from raymotion.sweep.study import Journal
from raymotion.training.dispatch import Failure, Order, Source
from raymotion.training.job import JobResult
from raymotion.training.progress import ProgressBars

ALIKE_FAILURES = 4


class Ledger(Source):
    def __init__(
        self, journal: Journal, records: SweepRecords, display: ProgressBars, total: int | None, cores: int
    ) -> None:
        self._journal, self._records, self._display, self._total, self._cores = journal, records, display, total, cores
        earlier = journal.trials()
        self._done = len(earlier)
        self._origin = time.monotonic() - max((trial.finished_at for trial in earlier), default=0.0)
        self._waiting = journal.unfinished()
        self._running: dict[int, dict[str, Any]] = {}
        self._any_succeeded = any(trial.state != "failed" for trial in earlier)
        self._errors = deque[str](maxlen=ALIKE_FAILURES)
        self._show_total()

    @property
    def common_error(self) -> str | None:
        """The error with which trials keep failing, when none has ever succeeded. More would only repeat it."""
        # Failures end first, so a baseline that still runs may yet show that the parameters are to blame.
        return self._errors[0] if self._failing and BASELINE_TRIAL not in self._running else None

    @property
    def _failing(self) -> bool:
        """While this holds no trial starts, or failures would use up the sweep before the baseline ends."""
        kinds = {re.sub(r"[\d.]+", "", error) for error in self._errors}
        return len(self._errors) == ALIKE_FAILURES and len(kinds) == 1 and not self._any_succeeded

    def next_order(self) -> Order | None:
        while not ((self._total is not None and self._done + len(self._running) >= self._total) or self._failing):
            number = self._waiting.pop(0) if self._waiting else self._journal.new_trial()
            self._running[number] = params = self._journal.params(number)
            # Before it starts, or a new head could give its checkpoint other parameters.
            self._journal.back_up()
            self._records.trial_started(number, params)
            try:
                return Order(number, f"Trial {number}", self._journal.plan.job(number, params))
            except InputError as error:  # Values that are each valid may not be so together.
                self._close(number, Failure(error))
        return None

    def finished(self, order: Order, result: JobResult | Failure) -> None:
        self._close(order.number, result)

    def heard(self, order: Order, event: Any) -> None:
        if isinstance(event, RungReached):
            self._journal.note_rung(order.number, event.rung, event.standing)
        self._records.trial_event(order.number, event)

    def _close(self, number: int, result: JobResult | Failure) -> None:
        plan, params = self._journal.plan, self._running.pop(number)
        times: dict[str, Any] = {"seconds": result.seconds, "finished_at": time.monotonic() - self._origin}
        if isinstance(result, Failure):
            trial = Trial(number, "failed", params, error=str(result.error), cores=self._cores, **times)
            self._errors.append(str(result.error))
        else:
            assert result.state != "paused"
            excesses = plan.excesses(result.metrics) if result.state == "complete" else {}
            broken = [name for name, excess in excesses.items() if excess > 0]
            trial = Trial(
                number, result.state, params, result.metrics, broken, trained=result.trained, cores=self._cores, **times
            )
            self._any_succeeded = True
        self._journal.finish(trial)
        self._journal.back_up()
        if trial.state == "failed":
            (plan.folder.shared / plan.trial_place(number) / CHECKPOINTS).clear()
        self._done += 1
        self._display.say(self._describe(trial))
        self._show_total()
        self._records.trial_ended(trial)

    def _show_total(self) -> None:
        self._display.update("trials", "trials", self._done, self._total)

    def _describe(self, trial: Trial) -> str:
        watched = [name for name in self._journal.plan.space.watched if name in trial.metrics]
        detail = trial.error or ", ".join(f"{name} {trial.metrics[name]:.3f}" for name in watched)
        broken = f"; breaks the bound on {', '.join(trial.violations)}" if trial.violations else ""
        return f"Trial {trial.number} {trial.state} after {trial.seconds:.0f} s: {detail}{broken}"
