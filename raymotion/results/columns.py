"""The columns of the results. One that is added to `COLUMNS` shows in every output."""

import statistics
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from raymotion.evaluation.own_metrics import OWN_METRICS
from raymotion.results.point import MeanAndSpread, Point


@dataclass(frozen=True)
class Column:
    name: str
    """A metric's, unless the column is derived."""
    derive: Callable[[Point], float] | None = None
    """Computes it from one seed's point. It is blank where a metric that it reads is missing."""
    higher_is_better: bool = False
    """Of a derived column."""
    in_paper: bool = True
    """Whether `paper` has it without `--columns`."""
    in_list: bool = True
    """Whether `list` and `status` have room for it."""


COLUMNS = [
    Column("apd"),
    Column("ade"),
    Column("energy"),
    Column("fde", in_list=False),
    Column("mmade", in_list=False),
    Column("mmfde", in_list=False),
    Column("ade_median", in_paper=False, in_list=False),
    Column("energy_weighted", in_paper=False, in_list=False),
    Column("ade_top1", in_paper=False, in_list=False),
    Column("pose_outliers"),
    Column("limb_stretch", in_paper=False, in_list=False),
]


def column_metrics() -> list[str]:
    """Name the metrics that every point has to be scored on."""
    return [column.name for column in COLUMNS if not column.derive]


def derived_columns() -> dict[str, Column]:
    return {column.name: column for column in COLUMNS if column.derive}


def with_derived(point: Point) -> Point:
    """Add the derived columns to a point's metrics."""
    for column in COLUMNS:
        if column.derive and point.metrics:
            with suppress(KeyError, ZeroDivisionError):
                values = [column.derive(seed) for seed in [seed for seed in point.seeds if seed.metrics] or [point]]
                spread = {column.name: statistics.stdev(values)} if len(values) > 1 else {}
                metrics = point.metrics | {column.name: statistics.fmean(values)}
                point = replace(point, metrics=metrics, spread=point.spread | spread)
    return point


def cells(point: Point, *further: str) -> dict[str, float | MeanAndSpread]:
    """Give a point's part of a table's row: the columns and own metrics that it has, and then the `further` ones."""
    point = with_derived(point)
    scores = point.scores(point.protocol) if point.spread else point.metrics
    return {
        name: scores[name] for name in [*(column.name for column in COLUMNS), *OWN_METRICS, *further] if name in scores
    }


def point_json(point: Point) -> dict[str, Any]:
    """Give a point as `--json` has it."""
    point = with_derived(point)
    document = {name: getattr(point, name) for name in ("trial", "diversity", "metrics", "feasible", "variant")}
    if point.split != "test" or not point.roles:
        return document
    return document | {
        "roles": list(point.roles),
        "std": {name: point.spread.get(name) for name in point.metrics},
        "by_protocol": {name: with_derived(point.under(name)).metrics for name in (point.protocol, *point.by_protocol)},
        "seeds": [seed.seed for seed in point.seeds],
        "failed_seeds": point.failures,
        "budget": point.budget,
        "params": point.params,
        "overrides": point.overrides,
        "models": point.models,
        "core_minutes": point.core_seconds / 60,
    }
