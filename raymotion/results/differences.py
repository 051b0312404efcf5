"""How sure a difference on the test split is: between two points, or between a point and a paper."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from raymotion.evaluation.metrics import COMPARED
from raymotion.evaluation.names import higher_is_better
from raymotion.limits import NATURAL
from raymotion.results.point import MeanAndSpread, Point

PAPERS_ROUNDING = 0.0005


class _Variance(NamedTuple):
    """The variance of a mean difference, from one source of chance."""

    value: float
    degrees_of_freedom: int


def paired_difference(first: Point, second: Point, metric: str) -> dict[str, Any]:
    """Give `first` minus `second`, with a 95% Student interval from the variance over seeds and over paired takes."""
    our_seeds = first.seeds or (first,)
    their_seeds = second.seeds or (second,)
    gap = first.metrics[metric] - second.metrics[metric]
    seeds = (*our_seeds, *their_seeds)

    # Settings in one diversity range share their models, and so their seeds' luck.
    same_models = first.folder is not None and first.folder == second.folder
    if same_models and len(our_seeds) > 1 and all(metric in seed.metrics for seed in seeds):
        gaps = [
            ours.metrics[metric] - theirs.metrics[metric] for ours, theirs in zip(our_seeds, their_seeds, strict=True)
        ]
        spreads = [(float(np.std(gaps, ddof=1)), len(gaps))]
    else:
        spreads = [(point.spread[metric], len(point.seeds)) for point in (first, second) if metric in point.spread]
    parts = [_Variance(spread**2 / count, count - 1) for spread, count in spreads]
    covers = []
    if parts:
        covers.append("seeds" if min(len(our_seeds), len(their_seeds)) > 1 else "one side's seeds")
    if all(len(seed.by_take.get(metric, ())) > 1 for seed in seeds):
        parts.append(_variance_over_takes(our_seeds, their_seeds, metric))
        covers.append("takes")

    row = {"metric": metric, "difference": gap}
    if not parts:
        return row | {"low": None, "high": None, "verdict": "unknown", "over": ""}
    margin = _margin(parts)
    verdict = _verdict(metric, gap, margin)
    return row | {"low": gap - margin, "high": gap + margin, "verdict": verdict, "over": " and ".join(covers)}


def _variance_over_takes(our_seeds: Sequence[Point], their_seeds: Sequence[Point], metric: str) -> _Variance:
    """Estimate the variance of the gap from its value on each take, weighted by the take's windows."""
    ours = np.mean([seed.by_take[metric] for seed in our_seeds], axis=0)
    theirs = np.mean([seed.by_take[metric] for seed in their_seeds], axis=0)
    gaps = ours - theirs
    windows = np.array(our_seeds[0].by_take["windows"])
    shares = windows / windows.sum()
    deviations = shares * (gaps - shares @ gaps)
    takes = len(gaps)
    return _Variance(np.square(deviations).sum() * takes / (takes - 1), takes - 1)


def _margin(parts: Sequence[_Variance]) -> float:
    """Give half the width of the 95% interval."""
    variance = sum(part.value for part in parts)
    if not variance:
        return 0.0
    # Welch and Satterthwaite's degrees of freedom, because three seeds say little about their own spread.
    freedom = 1 / sum((part.value / variance) ** 2 / part.degrees_of_freedom for part in parts)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)


def differences(points: Mapping[str, Point]) -> list[dict[str, Any]]:
    """Compare every pair of the named points in every core metric, and in `energy`."""
    rows = []
    for (first_name, first), (second_name, second) in itertools.combinations(points.items(), 2):
        warnings = {"first": outlier_warning(first), "second": outlier_warning(second)}
        note = "; ".join(f"the {side} has {warning}" for side, warning in warnings.items() if warning)
        for metric in COMPARED:
            if metric in first.metrics and metric in second.metrics:
                difference = paired_difference(first, second, metric)
                rows.append({"first": first_name, "second": second_name, **difference, "note": note})
    return rows


def against_paper(metric: str, ours: MeanAndSpread, published: float) -> str:
    """Give the verdict. A win or a loss needs a margin beyond the seeds' standard deviation, which one seed lacks."""
    if ours.spread is None:
        return "one seed"
    return _verdict(metric, ours.mean - published, max(ours.spread, PAPERS_ROUNDING))


def outlier_warning(point: Point) -> str:
    """Warn of a point whose scores were bought with poses that no one strikes."""
    share = point.metrics.get("pose_outliers", 0)
    return f"{share:.0f}% unnatural poses" if share > NATURAL else ""


def _verdict(metric: str, gap: float, margin: float) -> str:
    if abs(gap) <= margin:
        return "level"
    return "better" if (gap > 0) == higher_is_better(metric) else "worse"
