"""What the rungs show: each trial's expected final scores, and who has earned promotion."""

from collections.abc import Iterator, Sequence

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
