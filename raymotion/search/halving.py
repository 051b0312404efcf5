"""What the rungs show: each trial's expected final scores, and who has earned promotion."""

from collections.abc import Iterator, Sequence

import numpy as np

from raymotion.results.trial import BASELINE_TRIAL, Histories, TrialHistory
from raymotion.results.utility import Utility
from raymotion.search.space import Stopping

EARLY_SHARE = 0.75
"""Of the promotions that the trials so far have earned, those that are made while sampling goes on. The sampler's later
trials tend to be better, so the rest wait for them."""


def next_rung(history: TrialHistory, rungs: Sequence[float]) -> float | None:
    """Give the share at which a trial stops next, or None if it goes to the end."""
    return next((share for share in rungs if share > history.share), None)


def promotable(
    histories: Histories, rungs: Sequence[float], stopping: Stopping, utility: Utility, to_come: int = 0
) -> Iterator[int]:
    """Give the waiting trials that have earned more training: the lowest rung's first, and each rung's from the best.

    The share of a rung's promotions that belongs to trials on their way, or still `to_come`, is held back.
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
        if to_come:
            planned = len(searched) + to_come
            for _ in filter(lambda rung: rung < share, rungs):
                planned = stopping.promoted(planned)
            entrants = max(entrants, planned)
        promotions = int((EARLY_SHARE if to_come else 1) * stopping.promoted(entrants) * len(arrived) / entrants)
        taken = sum(searched[number].promoted_from >= share for number in arrived)
        if taken >= promotions:  # The best of all still goes on in the end, however many did before it came.
            promotions = 0 if to_come or on_their_way else 1
        for number in utility.ranking(arrived)[:promotions] if promotions else ():
            if searched[number].is_waiting and searched[number].share == share:
                yield number


def expected_at(share: float, histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each trial's final scores as expected from one rung, as `Utility.logarithms`."""
    at_rung = {}
    complete = []
    for number, history in histories.items():
        points = next((rung.points for rung in history.rungs if rung.share == share), [])
        early = utility.logarithms(points)
        if early is not None:
            at_rung[number] = early
            final = _final(history, utility)
            if final is not None:
                complete.append((early, final))
    if not at_rung:
        return {}
    return dict(zip(at_rung, utility.at_the_end(np.array(list(at_rung.values())), complete), strict=True))


def expected_scores(histories: Histories, utility: Utility) -> dict[int, np.ndarray]:
    """Give each scored trial's final scores, or those that are expected from its last rung. Failed ones have none."""
    shares = {each.share for each in histories.values() if each.rungs}
    by_share = {share: expected_at(share, histories, utility) for share in shares}
    expected = {}
    for number, history in histories.items():
        final = _final(history, utility)
        if final is not None:
            expected[number] = final
        elif history.state != "failed" and number in by_share.get(history.share, ()):
            expected[number] = by_share[history.share][number]
    return expected


def _final(history: TrialHistory, utility: Utility) -> np.ndarray | None:
    if history.finished is None or history.finished.state != "complete":
        return None
    return utility.logarithms(history.finished.points)
