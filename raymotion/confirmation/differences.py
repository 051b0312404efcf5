"""How sure a difference on the test split is: between two points, or between a point and a paper."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.stats import t as student

from raymotion.confirmation.points import ConfirmedPoint
from raymotion.confirmation.recorded import Recorded
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.names import higher_is_better
from raymotion.evaluation.published import Paper
from raymotion.tables import MeanAndSpread, Table

PAPERS_ROUNDING = 0.0005


@dataclass(frozen=True)
class Runs:
    """One point's scores under the `dlow` protocol."""

    label: str
    metrics: list[Mapping[str, float]]
    """For each seed."""
    by_take: list[Mapping[str, list[float]]]
    models: Path | None = None
    """Places in one diversity range share their models, and so their seeds' luck."""

    @classmethod
    def of(cls, series: str, point: ConfirmedPoint | Recorded) -> Self:
        if isinstance(point, Recorded):
            return cls(f"{series} {point.label}", [point.metrics], [point.by_take])
        results = [outcome.at(point.diversity) for outcome in point.outcomes.values()]
        return cls(f"{series} {point.label}", [r.metrics for r in results], [r.by_take for r in results], point.folder)


def paired_difference(first: Runs, second: Runs, metric: str) -> dict[str, Any]:
    """`first` minus `second`, with a 95% Student interval from the variance over seeds and over paired takes."""
    ours, theirs = (np.array([scores[metric] for scores in runs.metrics]) for runs in (first, second))
    gap, shared = float(ours.mean() - theirs.mean()), first.models is not None and first.models == second.models
    parts = [
        (each.var(ddof=1) / len(each), len(each) - 1)
        for each in ([ours - theirs] if shared else [ours, theirs])
        if len(each) > 1
    ]
    covers = ["seeds" if min(len(ours), len(theirs)) > 1 else "one side's seeds"] if parts else []
    if all(len(takes.get(metric, ())) > 1 for takes in (*first.by_take, *second.by_take)):
        gaps = np.subtract(*(np.mean([takes[metric] for takes in runs.by_take], axis=0) for runs in (first, second)))
        shares, count = np.divide(first.by_take[0]["windows"], sum(first.by_take[0]["windows"])), len(gaps)
        parts.append((np.square(shares * (gaps - shares @ gaps)).sum() * count / (count - 1), count - 1))
        covers.append("takes")
    row = {"first": first.label, "second": second.label, "metric": metric, "difference": gap}
    if not parts:
        return row | {"low": None, "high": None, "verdict": "unknown", "over": ""}
    variance = sum(part for part, _ in parts)
    # Welch and Satterthwaite's degrees of freedom, because three seeds say little about their own spread.
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts) if variance else 1
    margin = float(student.ppf(0.975, freedom)) * math.sqrt(variance)
    verdict = _verdict(metric, gap, margin)
    return row | {"low": gap - margin, "high": gap + margin, "verdict": verdict, "over": " and ".join(covers)}


def differences(points: Sequence[Runs]) -> list[dict[str, Any]]:
    return [
        paired_difference(first, second, metric)
        for first, second in itertools.combinations(points, 2)
        for metric in CORE
        if all(metric in scores for scores in (*first.metrics, *second.metrics))
    ]


def against_paper(metric: str, ours: MeanAndSpread, published: float) -> str:
    """A win or a loss needs a margin beyond the seeds' standard deviation, which one seed does not have."""
    if ours.spread is None:
        return "one seed"
    return _verdict(metric, ours.mean - published, max(ours.spread, PAPERS_ROUNDING))


def papers_table(points: Sequence[ConfirmedPoint], papers: Sequence[Paper], benchmark: str | None) -> Table:
    """Each picked point against its method's paper, or else against all that were read at first hand."""
    rows = []
    for point in (point for point in points if point.roles):
        own = [paper for paper in papers if paper.method == point.method]
        for paper in own or [paper for paper in papers if not paper.quoted_from]:
            if scores := point.scores(paper.protocol or "dlow"):
                row = {"method": point.method, "point": point.label, "paper": paper.name, "protocol": paper.protocol}
                theirs = paper.scores(benchmark)
                rows.append(row | {name: against_paper(name, scores[name], value) for name, value in theirs.items()})
    return Table.of_records(rows)


def _verdict(metric: str, gap: float, margin: float) -> str:
    if abs(gap) <= margin:
        return "level"
    return "better" if (gap > 0) == higher_is_better(metric) else "worse"
