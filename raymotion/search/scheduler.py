"""Successive halving with finalists: what a sweep does next.

The scheduler starts short trials, promotes the best of each rung, prunes the rest, and repeats the finalists with
further seeds (Jamieson and Talwalkar, 2016). A rung is a share of training at which trials are compared. Every
decision follows from the trials' histories, so a sweep that was killed goes on where it was. It changes nothing
itself, and knows nothing of what runs the jobs.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from raymotion.results.choice import Goal, finalists
from raymotion.results.trial import BASELINE_TRIAL, Histories, Trial, TrialHistory
from raymotion.search.durations import Durations, jobs_missing
from raymotion.search.halving import next_rung, promotable
from raymotion.search.plan import Plan
from raymotion.training.job import JobKey

SAFETY = 1.15
"""A plan for a time allows for jobs that take this much longer than those before."""
MOST_TIME_FOR_FINALISTS = 0.3


@dataclass(frozen=True)
class Start:
    """Begin a new trial."""

    job: JobKey


@dataclass(frozen=True)
class Promote:
    """Let a trial go on from the rung at which it waits."""

    job: JobKey


@dataclass(frozen=True)
class Run:
    """Run a job that is due already: one that was cut short, or a finalist's further seed."""

    job: JobKey


@dataclass(frozen=True)
class Prune:
    """End these trials at their rungs."""

    trials: list[int]


@dataclass(frozen=True)
class Wait:
    """Nothing can start before a running job ends."""


@dataclass(frozen=True)
class Done:
    """The plan is carried out."""


Decision = Start | Promote | Run | Prune | Wait | Done


def seconds_for(plan: Plan, total: int, histories: Histories, durations: Durations, slots: int) -> float:
    """Estimate how long it takes to go from these `histories` to the end of a sweep of `total` trials."""
    planned = plan.space.finalists * (plan.space.seeds - 1) if plan.has_finalists(total) else 0
    done = sum(len(each.finished.repeats) for each in histories.values() if each.finished)
    missing = jobs_missing(histories, plan.rungs(total), plan.space.stopping, total)
    return durations.of_jobs(missing, max(0, planned - done), slots)


class Scheduler:
    def __init__(
        self,
        plan: Plan,
        histories: Histories,
        total: int | None,
        seconds: float | None = None,
        code: str = "",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Plan for `total` trials in all, or without that, for `seconds` from now.

        `histories` must stay up to date. `code` is today's fingerprint.
        """
        manifest = plan.folder.stored()
        self._plan = plan
        self._histories = histories
        self._space = plan.space
        self._goal = Goal.of(manifest)
        self._code = code
        self._utility = plan.utility(manifest.reference)
        self._total = total
        self._rungs = plan.rungs(total)
        self._seconds = seconds if seconds and total is None else math.inf
        self._clock = clock
        self._deadline = clock() + self._seconds
        self._trials_before = len(histories)
        self._is_exploring = True
        self._resumes = len(self._trials) < len(histories)
        self.slots = 1
        """How many jobs run at once."""

    def decide(self, running: Collection[JobKey] = (), may_start_trials: bool = True) -> Decision:
        """Say what to do next, beside the jobs that are running."""
        waiting = [number for number, history in self._histories.items() if history.is_waiting]
        due = [number for number, history in self._histories.items() if history.is_due]
        if BASELINE_TRIAL in waiting:
            return Promote(self._next_job_of(BASELINE_TRIAL))
        if idle := [number for number in due if number not in {job.number for job in running}]:
            return Run(self._next_job_of(idle[0]))
        wants_a_trial = self._wants_a_trial()
        if wants_a_trial and may_start_trials:
            return Start(JobKey(len(self._histories), next(iter(self._rungs), None)))
        if (promoted := self._next_promotion()) is not None:
            return Promote(self._next_job_of(promoted))
        if due or wants_a_trial:
            return Wait()
        if waiting:
            return Prune(waiting)
        repeats = self._repeats_to_run(running)
        return next((Run(job) for job in repeats if job not in running), Wait() if running else Done())

    @property
    def _trials(self) -> list[Trial]:
        return [history.finished for history in self._histories.values() if history.finished]

    @property
    def durations(self) -> Durations:
        return Durations.observed(self._histories, self._rungs, self.slots)

    def seconds_to_go(self) -> float:
        """Estimate the rest of the sweep, with its later rungs and the finalists' further seeds."""
        if self._total is None:
            return max(0.0, self._seconds_left) if math.isfinite(self._seconds) else 0.0
        return seconds_for(self._plan, self._total, self._histories, self.durations, self.slots)

    def _next_job_of(self, number: int) -> JobKey:
        return JobKey(number, next_rung(self._histories[number], self._rungs))

    def _wants_a_trial(self) -> bool:
        if self._total is not None:
            return len(self._histories) < self._total
        if self._is_exploring and (self._resumes or len(self._histories) - self._trials_before >= self.slots):
            self._is_exploring = SAFETY * self._seconds_with_one_more() < self._seconds_left
        return self._is_exploring

    def _seconds_with_one_more(self) -> float:
        """Estimate how long the rest of the sweep takes, if one more trial starts now."""
        durations = self.durations
        missing = jobs_missing(self._histories, self._rungs, self._space.stopping, len(self._searched) + 2)
        jobs = {span: max(1, count) if span[0] else 1 for span, count in missing.items()}
        # The new trial does not count here, or a sweep with no time for finalists would stop one trial short of them.
        repeats = self._affordable_repeats(durations) if self._plan.has_finalists(len(self._histories)) else 0
        return durations.of_jobs(jobs, repeats * self._space.finalists, self.slots)

    @property
    def _searched(self) -> list[TrialHistory]:
        return [each for number, each in self._histories.items() if number != BASELINE_TRIAL]

    def _next_promotion(self) -> int | None:
        earned = promotable(self._histories, self._rungs, self._space.stopping, self._utility)
        return next(filter(self._has_time_to_promote, earned), None)

    def _has_time_to_promote(self, number: int) -> bool:
        """Tell whether a trial can reach its next rung, and leave the time for that rung's best to finish.

        The first to go on from a rung always does, and is paused if need be.
        """
        history = self._histories[number]
        others = [each for each in self._searched if each.number != number]
        ahead = sum(each.promoted_from >= history.share for each in others)
        if not ahead:
            return True
        durations = self.durations
        stop = next_rung(history, self._rungs) or 1.0
        finishing = self._space.stopping.promoted(ahead + 1) - sum(each.promoted_from >= stop for each in others)
        waves = math.ceil(max(1, finishing) / self.slots)
        return durations.between(history.share, stop) + waves * durations.to_the_end(stop) < self._seconds_left

    def _repeats_to_run(self, running: Collection[JobKey]) -> list[JobKey]:
        """List the finalists' further seeds that have no result, seed by seed."""
        if not self._plan.has_finalists(len(self._histories)):
            return []
        durations = self.durations
        chosen = finalists(self._trials, self._goal)
        if any(trial.code != self._code for trial in chosen):
            return []  # A mean must not mix two versions of the code.
        jobs: list[JobKey] = []
        for repeat in range(1, 1 + self._affordable_repeats(durations)):
            missing = [JobKey(trial.number, None, repeat) for trial in chosen if repeat not in trial.repeats]
            has_begun = len(missing) < len(chosen) or any(job in running for job in missing)
            waves = math.ceil((len(jobs) + len(missing)) / self.slots)
            if not has_begun and waves * durations.of_a_repeat > self._seconds_left:
                break
            jobs += missing
        return jobs

    def _affordable_repeats(self, durations: Durations) -> int:
        repeats = self._space.seeds - 1
        while repeats and self._seconds_of_repeats(repeats, durations) > MOST_TIME_FOR_FINALISTS * self._seconds:
            repeats -= 1
        return repeats

    def _seconds_of_repeats(self, repeats: int, durations: Durations) -> float:
        return durations.of_jobs({}, repeats * self._space.finalists, self.slots)

    @property
    def _seconds_left(self) -> float:
        return self._deadline - self._clock()
