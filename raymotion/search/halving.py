"""What the rungs show: each trial's expected final scores, who has earned promotion, and how long jobs take."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from raymotion.results.trial import BASELINE_TRIAL, Histories, TrialHistory
from raymotion.results.utility import Utility
from raymotion.search.space import Stopping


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
        promotions = stopping.promoted(entrants) * len(arrived) // entrants
        taken = sum(searched[number].promoted_from >= share for number in arrived)
        # A longer sweep may have no new promotion, and still a new best trial.
        leaders = utility.ranking(arrived)[: promotions if taken < promotions else min(1, promotions)]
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
            jobs = [(rung.share, rung.seconds, rung.trained) for rung in history.rungs]
            if history.finished and history.finished.state == "complete":
                earlier_seconds = sum(rung.seconds for rung in history.rungs)
                trained = [] if history.rungs else history.finished.trained
                jobs.append((1.0, history.finished.seconds - earlier_seconds, trained))
            start = 0.0
            for end, seconds, trained in jobs:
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


def expected_at(share: float, histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each trial's final scores as expected from one rung, as `Utility.logarithms`.

    Each gains what the complete trials gained from there on. That matters most for the bounds: a model may be
    unnatural only because it has not trained for long.
    """
    at_rung = {}
    gains = []
    for number, history in histories.items():
        points = next((rung.points for rung in history.rungs if rung.share == share), [])
        early = utility.logarithms(points)
        if early is not None:
            at_rung[number] = early
            final = _final(history, utility)
            if final is not None:
                gains.append(final - early)
    gain = np.mean(gains, axis=0) if gains else 0.0
    return {number: early + gain for number, early in at_rung.items()}


def expected_scores(histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each scored trial's final scores, or those that are expected from its last rung. Failed ones have none."""
    by_share = {share: expected_at(share, histories, utility) for share in {each.share for each in histories.values()}}
    expected = {}
    for number, history in histories.items():
        final = _final(history, utility)
        if final is not None:
            expected[number] = final
        elif history.state != "failed" and number in by_share[history.share]:
            expected[number] = by_share[history.share][number]
    return expected


def _final(history: TrialHistory, utility: Utility) -> np.ndarray | None:
    if history.finished is None or history.finished.state != "complete":
        return None
    return utility.logarithms(history.finished.points)
