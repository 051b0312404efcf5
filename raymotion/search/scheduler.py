"""Asynchronous successive halving with finalists: what a sweep does next.

The scheduler starts short trials, promotes the best of each rung meanwhile, as ASHA does (Li et al., 2020), and prunes
the rest. It then repeats the finalists with further seeds, and trains the best for other targets to draw the front.
A rung is a share of training at which trials are compared. Every decision follows from the trials' histories, so a
sweep that was killed goes on where it was. It changes nothing itself, and knows nothing of what runs the jobs.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from raymotion.limits import APD_TOLERANCE, MOST_TRIALS
from raymotion.results.choice import Goal, finalists
from raymotion.results.trial import BASELINE_TRIAL, Histories, Trial, TrialHistory
from raymotion.search.durations import Durations, jobs_missing
from raymotion.search.halving import next_rung, promotable
from raymotion.search.plan import Plan
from raymotion.training.job import JobKey

SAFETY = 1.15
"""A plan for a time allows for jobs that take this much longer than those before."""
MOST_TIME_FOR_FINALISTS = 0.3
WAVES = 6
"""However many slots there are, the sampler gets to learn about this often."""


@dataclass(frozen=True)
class Start:
    """Begin a new trial."""

    job: JobKey
    params: dict[str, Any] | None = None
    """None leaves them to the sampler."""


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
    planned = min(plan.space.finalists, total) * (plan.space.seeds - 1) if plan.has_finalists(total) else 0
    done = sum(len(each.finished.repeats) for each in histories.values() if each.finished)
    searched = plan.searched(histories)
    front = _front_trials_left(plan, total, histories)
    of_search = total - front - (len(histories) - len(searched))
    missing = jobs_missing(searched, plan.rungs(total), plan.space.stopping, of_search)
    front += sum(number not in searched and not each.finished for number, each in histories.items())
    first_span = next(iter(missing))
    in_waves = {first_span: missing.pop(first_span)}
    seconds = durations.of_jobs(in_waves, 0, min(slots, _wave(plan, total)))
    return seconds + durations.of_jobs(missing, max(0, planned - done), slots, front)


def _wave(plan: Plan, total: int | None) -> int:
    """Count how many new trials may be on their way at once. More would leave the sampler too few to choose."""
    return max(2, math.ceil(total / WAVES)) if total and plan.space.has_model else MOST_TRIALS


def _front_trials_left(plan: Plan, total: int, histories: Histories) -> int:
    drawn = len(histories) - len(plan.searched(histories))
    return max(0, min(plan.front_trials(total) - drawn, total - len(histories)))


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
        if unconditional := [number for number in waiting if self._always_goes_on(number)]:
            return Promote(self._next_job_of(unconditional[0]))
        if idle := [number for number in due if number not in {job.number for job in running}]:
            return Run(self._next_job_of(idle[0]))
        to_come = self._trials_to_come()
        if (promoted := self._next_promotion(to_come)) is not None:
            return Promote(self._next_job_of(promoted))
        if to_come and may_start_trials and self._has_room_in_wave():
            return Start(JobKey(len(self._histories), next(iter(self._rungs), None)))
        searched = self._plan.searched(self._histories)
        if to_come or any(number in searched for number in due):
            return Wait()
        if waiting:
            return Prune(waiting)
        if job := next((job for job in self._repeats_to_run(running) if job not in running), None):
            return Run(job)
        if may_start_trials and (params := self._next_for_the_front()):
            return Start(JobKey(len(self._histories)), params)
        return Wait() if running else Done()

    @property
    def _trials(self) -> list[Trial]:
        return [history.finished for history in self._histories.values() if history.finished]

    @property
    def durations(self) -> Durations:
        return Durations.observed(self._plan.searched(self._histories), self._rungs, self.slots)

    def seconds_to_go(self) -> float:
        """Estimate the rest of the sweep, with its later rungs and the finalists' further seeds."""
        if self._total is None:
            return max(0.0, self._seconds_left) if math.isfinite(self._seconds) else 0.0
        return seconds_for(self._plan, self._total, self._histories, self.durations, self.slots)

    def _next_job_of(self, number: int) -> JobKey:
        is_searched = number in self._plan.searched(self._histories)
        return JobKey(number, next_rung(self._histories[number], self._rungs) if is_searched else None)

    def _always_goes_on(self, number: int) -> bool:
        return number == BASELINE_TRIAL or self._histories[number].params in self._plan.enqueued

    def _trials_to_come(self) -> int:
        """Count the trials that the search has still to start. A plan for a time expects as many as it has had."""
        started = len(self._histories)
        if self._total is not None:
            # Without a feasible trial there is no front to draw, and the search goes on.
            has_best = any(not each.finished or each.finished.feasible for each in self._histories.values())
            front = _front_trials_left(self._plan, self._total, self._histories) if has_best or not started else 0
            return max(0, self._total - started - front)
        if self._is_exploring and (self._resumes or started - self._trials_before >= self.slots):
            self._is_exploring = SAFETY * self._seconds_with_one_more() < self._seconds_left
        return max(1, started) if self._is_exploring else 0

    def _has_room_in_wave(self) -> bool:
        searched = self._plan.searched(self._histories).values()
        scored = sum(bool(each.rungs or each.finished) for each in searched)
        # Until the startup trials have scores, the sampler could only add more random ones.
        learned_from = scored if scored >= self._space.startup_trials else 0
        unmodelled = max(self._space.startup_trials, len(self._plan.fixed_trials))
        return len(searched) < max(unmodelled, learned_from + _wave(self._plan, self._total))

    def _next_for_the_front(self) -> dict[str, Any] | None:
        """Give the best trial's hyperparameters with another target, while the plan has such a trial left."""
        searched = self._plan.searched(self._histories)
        total = self._total or len(searched) + len(self._space.front)
        best = finalists(
            [each.finished for each in searched.values() if each.finished], replace(self._goal, finalists=1)
        )
        if not (best and self._plan.target and _front_trials_left(self._plan, total, self._histories)):
            return None
        if self.durations.to_the_end(0) > self._seconds_left:
            return None
        multiple = self._space.front[len(self._histories) - len(searched)]
        reached = best[0].metrics["apd"]
        if reached >= (1 - APD_TOLERANCE) * self._plan.target.apd:
            return best[0].params | {"min_apd": float(f"{multiple * self._plan.target.apd:.3g}")}
        # The front ends here, so the rest of it lies below.
        return best[0].params | {"min_apd": float(f"{min(multiple, 1 / multiple) * reached:.3g}")}

    def _seconds_with_one_more(self) -> float:
        """Estimate how long the rest of the sweep takes, if one more trial starts now."""
        durations = self.durations
        missing = jobs_missing(
            self._plan.searched(self._histories), self._rungs, self._space.stopping, len(self._searched) + 2
        )
        jobs = {span: max(1, count) if span[0] else 1 for span, count in missing.items()}
        # The new trial does not count here, or a sweep with no time for finalists would stop one trial short of them.
        repeats = self._affordable_repeats(durations) if self._plan.has_finalists(len(self._histories)) else 0
        front = self._plan.front_trials(len(self._histories))
        return durations.of_jobs(jobs, repeats * self._finalists, self.slots, front)

    @property
    def _searched(self) -> list[TrialHistory]:
        return [each for number, each in self._plan.searched(self._histories).items() if number != BASELINE_TRIAL]

    def _next_promotion(self, to_come: int) -> int | None:
        # The space's own trials go on anyway, and take no other's promotion.
        rivals = {
            number: each
            for number, each in self._plan.searched(self._histories).items()
            if number == BASELINE_TRIAL or not self._always_goes_on(number)
        }
        earned = promotable(rivals, self._rungs, self._space.stopping, self._utility, to_come)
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
        if not self._plan.has_finalists(self._total or len(self._histories)):
            return []
        durations = self.durations
        complete = [trial for trial in self._trials if trial.state == "complete"]
        chosen = complete if self._plan.is_ablation else finalists(self._trials, self._goal)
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

    @property
    def _finalists(self) -> int:
        return min(self._space.finalists, max(2, len(self._histories)))

    def _affordable_repeats(self, durations: Durations) -> int:
        repeats = self._space.seeds - 1
        while repeats and self._seconds_of_repeats(repeats, durations) > MOST_TIME_FOR_FINALISTS * self._seconds:
            repeats -= 1
        return repeats

    def _seconds_of_repeats(self, repeats: int, durations: Durations) -> float:
        return durations.of_jobs({}, repeats * self._finalists, self.slots)

    @property
    def _seconds_left(self) -> float:
        return self._deadline - self._clock()
