"""Successive halving: many short trials, and then the best of each rung go on from their checkpoints."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from raymotion.sweep.history import Histories, TrialHistory, expected_at
from raymotion.sweep.space import Stopping
from raymotion.sweep.trial import BASELINE_TRIAL
from raymotion.sweep.utility import Utility


def next_rung(history: TrialHistory, rungs: Sequence[float]) -> float | None:
    """Give the share at which a trial stops next, or None if it goes to the end."""
    return next((share for share in rungs if share > history.share), None)


def promotable(histories: Histories, rungs: Sequence[float], stopping: Stopping, utility: Utility) -> Iterator[int]:
    """Give the waiting trials that have earned more training: the lowest rung's first, and each rung's from the best.

    While other trials are on their way to a rung, their share of its promotions is held back.
    """
    searched = {number: each for number, each in histories.items() if number != BASELINE_TRIAL}
    for share in sorted({each.share for each in searched.values() if each.is_waiting}):
        expected = expected_at(share, histories, utility)
        arrived = {
            number: scores
            for number, scores in expected.items()
            if number in searched and searched[number].state != "failed"
        }
        if not arrived:
            continue
        on_their_way = sum(each.is_due and (next_rung(each, rungs) or 1) <= share for each in searched.values())
        entrants = len(arrived) + on_their_way
        places = stopping.promoted(entrants) * len(arrived) // entrants
        taken = sum(searched[number].promoted_from >= share for number in arrived)
        # A longer sweep may have no new place, and still a new best trial.
        leaders = utility.ranking(arrived)[: places if taken < places else min(1, places)]
        for number in leaders:
            if searched[number].is_waiting and searched[number].share == share:
                yield number


class Durations:
    """How long training takes between rungs, from the trials so far. All are zero until one has been scored."""

    def __init__(self, histories: Histories, rungs: Sequence[float]) -> None:
        self._shares = [0.0, *rungs, 1.0]
        self._seen: dict[tuple[float, float], list[float]] = defaultdict(list)
        self._first_stages = 0.0
        with_first_stages = []
        for history in histories.values():
            legs = [(rung.share, rung.seconds, rung.trained) for rung in history.rungs]
            if history.finished and history.finished.state == "complete":
                earlier_seconds = sum(rung.seconds for rung in history.rungs)
                trained = [] if history.rungs else history.finished.trained
                legs.append((1.0, history.finished.seconds - earlier_seconds, trained))
            start = 0.0
            for end, seconds, trained in legs:
                self._seen[start, end].append(seconds)
                if not start and set(trained) - _last_stage(history):
                    with_first_stages.append((end, seconds))
                start = end
        for end, seconds in with_first_stages:
            self._first_stages = max(self._first_stages, seconds - min(self._seen[0.0, end]))

    def between(self, start: float, end: float) -> float:
        """Estimate the seconds of one job from one share to the next."""
        if (start, end) in self._seen:
            return statistics.median_low(self._seen[start, end])
        rates = [statistics.median_low(seconds) / (last - first) for (first, last), seconds in self._seen.items()]
        return (end - start) * min(rates, default=0.0)

    def to_the_end(self, start: float) -> float:
        shares = [start, *(share for share in self._shares if share > start)]
        return sum(self.between(first, last) for first, last in pairwise(shares))

    @property
    def of_a_repeat(self) -> float:
        """Another seed trains the shared stages again."""
        return self.to_the_end(0.0) + self._first_stages


def _last_stage(history: TrialHistory) -> set[str]:
    """Name the stage that every trial trains itself, once a finished trial has shown which that is."""
    return set(history.finished.trained[-1:]) if history.finished and history.finished.state == "complete" else set()
