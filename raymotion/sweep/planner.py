"""What a sweep does next. It starts short trials, promotes the best, prunes the rest, and repeats the finalists.

Every decision follows from the journal, so a sweep that was killed goes on where it was.
"""

import math
import time
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

from raymotion.sweep.halving import Durations, next_rung, promotable
from raymotion.sweep.history import TrialHistory
from raymotion.sweep.plan import Leg
from raymotion.sweep.recommendation import Goal, finalists
from raymotion.sweep.study import Journal
from raymotion.sweep.trial import BASELINE_TRIAL

SAFETY = 1.15
"""A plan for a time allows for jobs that take this much longer than those before."""
MOST_TIME_FOR_FINALISTS = 0.3


class Planner:
    def __init__(
        self,
        journal: Journal,
        goal: Goal,
        reference: Mapping[str, float],
        total: int | None,
        seconds: float | None = None,
        code: str = "",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Plan for `total` trials in all, or without that, for `seconds` from now. `code` is today's fingerprint."""
        self._journal = journal
        self._histories = journal.histories
        self._space = journal.plan.space
        self._goal = goal
        self._code = code
        self._utility = journal.plan.utility(reference)
        self._total = total
        self._rungs = journal.plan.rungs(total)
        self._seconds = seconds if seconds and total is None else math.inf
        self._clock = clock
        self._deadline = clock() + self._seconds
        self._started = 0
        self._is_exploring = True
        self._resumes = bool(journal.unfinished())
        self.slots = 1
        """How many jobs run at once."""

    def next_leg(self, running: Collection[Leg], may_start_trials: bool = True) -> Leg | None:
        """Choose the next job, beside those that are running. None means that there is none for now."""
        busy = {leg.number for leg in running}
        baseline = self._histories.get(BASELINE_TRIAL)
        if baseline and baseline.is_waiting:
            self._journal.promote(BASELINE_TRIAL)
        for number, history in self._histories.items():
            if history.is_due and number not in busy:
                return self._leg_of(number)
        if may_start_trials and self._wants_a_trial():
            self._started += 1
            return self._leg_of(self._journal.ask())

        promoted = self._next_promotion()
        if promoted is not None:
            self._journal.promote(promoted)
            return self._leg_of(promoted)
        if any(history.is_due for history in self._histories.values()):
            return None
        return next((leg for leg in self._repeats_to_run(running) if leg not in running), None)

    def losers(self) -> list[int]:
        """List the waiting trials, once no trial trains and none will be promoted."""
        if any(history.is_due for history in self._histories.values()) or self._wants_a_trial():
            return []
        waiting = [number for number, history in self._histories.items() if history.is_waiting]
        goes_on = BASELINE_TRIAL in waiting or self._next_promotion() is not None
        return [] if goes_on else waiting

    @property
    def is_done(self) -> bool:
        return not (self._journal.unfinished() or self._wants_a_trial() or self._repeats_to_run(()))

    def seconds_to_go(self) -> float:
        """Estimate the rest of a sweep that has a total, with its later rungs and the finalists' further seeds."""
        if self._total is None:
            return 0.0
        durations = Durations(self._histories, self._rungs)
        missing = self._legs_missing(self._total - 1)
        work = sum(jobs * durations.between(start, end) for (start, end), jobs in missing.items())
        baseline = self._histories.get(BASELINE_TRIAL)
        if baseline and not baseline.finished:
            work += durations.to_the_end(baseline.share)
        if self._journal.plan.has_finalists(self._total):
            done = sum(len(trial.repeats) for trial in self._journal.trials())
            planned = self._space.finalists * (self._space.seeds - 1)
            work += max(0, planned - done) * durations.of_a_repeat
        return work / self.slots

    def _leg_of(self, number: int) -> Leg:
        return Leg(number, next_rung(self._histories[number], self._rungs))

    def _wants_a_trial(self) -> bool:
        if self._total is not None:
            return len(self._histories) < self._total
        if self._is_exploring and (self._resumes or self._started >= self.slots):
            self._is_exploring = SAFETY * self._seconds_with_one_more() < self._seconds_left
        return self._is_exploring

    def _seconds_with_one_more(self) -> float:
        """Estimate how long the rest of the sweep takes, if one more trial starts now."""
        durations = Durations(self._histories, self._rungs)
        seconds = 0.0
        for (start, end), missing in self._legs_missing(len(self._searched) + 1).items():
            jobs = max(1, missing) if start else 1
            seconds += math.ceil(jobs / self.slots) * durations.between(start, end)
        # The new trial does not count here, or a sweep with no time for finalists would stop one trial short of them.
        if self._journal.plan.has_finalists(len(self._histories)):
            seconds += self._seconds_of_repeats(self._affordable_repeats(durations), durations)
        return seconds

    def _legs_missing(self, entrants: int) -> dict[tuple[float, float], int]:
        """Count the jobs still needed between each two rungs, if there are `entrants` trials beside the baseline."""
        missing = {}
        for start, end in pairwise([0.0, *self._rungs, 1.0]):
            done = sum(each.share >= end or each.state == "complete" for each in self._searched)
            missing[start, end] = max(0, entrants - done)
            entrants = self._space.stopping.promoted(entrants)
        return missing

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
        durations = Durations(self._histories, self._rungs)
        stop = next_rung(history, self._rungs) or 1.0
        finishing = self._space.stopping.promoted(ahead + 1) - sum(each.promoted_from >= stop for each in others)
        waves = math.ceil(max(1, finishing) / self.slots)
        return durations.between(history.share, stop) + waves * durations.to_the_end(stop) < self._seconds_left

    def _repeats_to_run(self, running: Collection[Leg]) -> list[Leg]:
        """List the finalists' further seeds that have no result, seed by seed."""
        if not self._journal.plan.has_finalists(len(self._histories)):
            return []
        durations = Durations(self._histories, self._rungs)
        chosen = finalists(self._journal.trials(), self._goal)
        if any(trial.code != self._code for trial in chosen):
            return []  # A mean must not mix two versions of the code.
        legs: list[Leg] = []
        for repeat in range(1, 1 + self._affordable_repeats(durations)):
            missing = [Leg(trial.number, None, repeat) for trial in chosen if repeat not in trial.repeats]
            has_begun = len(missing) < len(chosen) or any(leg in running for leg in missing)
            waves = math.ceil((len(legs) + len(missing)) / self.slots)
            if not has_begun and waves * durations.of_a_repeat > self._seconds_left:
                break
            legs += missing
        return legs

    def _affordable_repeats(self, durations: Durations) -> int:
        repeats = self._space.seeds - 1
        while repeats and self._seconds_of_repeats(repeats, durations) > MOST_TIME_FOR_FINALISTS * self._seconds:
            repeats -= 1
        return repeats

    def _seconds_of_repeats(self, repeats: int, durations: Durations) -> float:
        return math.ceil(repeats * self._space.finalists / self.slots) * durations.of_a_repeat

    @property
    def _seconds_left(self) -> float:
        return self._deadline - self._clock()
