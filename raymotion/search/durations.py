"""How long the rest of a sweep takes. The plan for `--time`, `--dry-run` and the ETA all ask here."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from raymotion.results.trial import BASELINE_TRIAL, Histories, TrialHistory
from raymotion.search.space import Stopping

Span = tuple[float, float]
"""The shares of training at which a job starts and stops."""


def spans_of(rungs: Sequence[float]) -> list[Span]:
    return list(pairwise([0.0, *rungs, 1.0]))


@dataclass(frozen=True)
class Durations:
    """The seconds of a typical job."""

    by_span: Mapping[Span, float]
    of_a_repeat: float
    """Another seed trains the shared stages again."""
    is_settled: bool = True
    """False while it rests only on jobs that also trained or waited for the shared stages."""

    @classmethod
    def observed(cls, histories: Histories, rungs: Sequence[float], slots: int) -> Self:
        """Learn from the trials so far. All are zero until one has been scored."""
        first_wave: dict[Span, list[float]] = defaultdict(list)
        later: dict[Span, list[float]] = defaultdict(list)
        for number, history in histories.items():
            for span, seconds in _jobs_of(history):
                (later if span[0] or number >= slots else first_wave)[span].append(seconds)
        seen = {span: statistics.median(seconds) for span, seconds in later.items()}
        is_settled = bool(seen)
        seen = seen or {span: min(seconds) for span, seconds in first_wave.items()}
        rate = min((seconds / (end - start) for (start, end), seconds in seen.items()), default=0.0)
        by_span = {(start, end): seen.get((start, end), rate * (end - start)) for start, end in spans_of(rungs)}
        once = max((min(seconds) - by_span.get(span, math.inf) for span, seconds in first_wave.items()), default=0.0)
        has_shared = any(rung.trained for each in histories.values() for rung in each.rungs)
        shared = max(0.0, once) if has_shared or not rungs else 0.0
        return cls(by_span, sum(by_span.values()) + shared, is_settled)

    def to_the_end(self, start: float) -> float:
        return self.between(start, 1.0)

    def between(self, start: float, end: float) -> float:
        return sum(
            seconds * max(0.0, min(end, last) - max(start, first)) / (last - first)
            for (first, last), seconds in self.by_span.items()
        )

    def of_jobs(self, jobs: Mapping[Span, int], repeats: int, slots: int, whole: int = 0) -> float:
        """Give the seconds of so many jobs of each span, one span after another, then of repeats and whole trials."""
        seconds = sum(math.ceil(count / slots) * self.by_span[span] for span, count in jobs.items())
        last = [self.of_a_repeat] * repeats + [self.to_the_end(0)] * whole
        return seconds + sum(last[::slots])


def jobs_missing(histories: Histories, rungs: Sequence[float], stopping: Stopping, trials: int) -> dict[Span, int]:
    """Count the jobs of each span that a sweep of so many `trials` still needs. The baseline runs them all."""
    missing = {}
    entrants = trials - 1
    for start, end in spans_of(rungs):
        done = [number for number, each in histories.items() if each.share >= end or each.state == "complete"]
        ended = [number for number, each in histories.items() if each.state == "failed" and each.share == start]
        past = {*done, *ended}
        baseline = histories.get(BASELINE_TRIAL)
        needs_baseline = BASELINE_TRIAL not in past and not (baseline and baseline.finished)
        missing[start, end] = max(0, entrants - len(past - {BASELINE_TRIAL})) + needs_baseline
        entrants = stopping.promoted(entrants)
    return missing


def _jobs_of(history: TrialHistory) -> Iterator[tuple[Span, float]]:
    start = 0.0
    for rung in history.rungs:
        yield (start, rung.share), rung.seconds
        start = rung.share
    if history.finished and history.finished.state == "complete":
        yield (start, 1.0), history.finished.seconds - sum(rung.seconds for rung in history.rungs)
