"""How users name metrics. `NAME/QUALIFIER` asks for one at another K, action or time, or for its interval."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from raymotion.errors import InputError, unknown
from raymotion.evaluation.metrics import ALL, CORE, METRICS, STANDARD, Metric

_SETS = {"core": CORE, "standard": STANDARD, "all": ALL}


class Wanted(NamedTuple):
    metric: Metric[Any]
    samples: int | None = None
    action: str | None = None
    end: str | None = None


def parse_metric(name: str) -> Wanted:
    plain, slash, qualifier = name.lower().partition("/")
    if plain not in METRICS:
        raise unknown("metric", plain, METRICS)
    metric = METRICS[plain]
    if not slash:
        return Wanted(metric)
    if count := re.fullmatch(r"k=([1-9]\d*)", qualifier):
        return Wanted(metric, samples=int(count[1]))
    if qualifier.startswith("action="):
        return Wanted(metric, action=qualifier.removeprefix("action="))
    if time := re.fullmatch(r"ms=([1-9]\d{0,8})", qualifier):
        return Wanted(_at_time(plain, int(time[1])))
    if qualifier in ("low", "high"):
        return Wanted(metric, end=qualifier)
    raise InputError(f"Unknown qualifier in '{name}'. After the slash, write k=10, action=NAME, ms=400, low or high.")


@cache
def _at_time(name: str, milliseconds: int) -> Metric[Any]:
    """Make a metric of its own, so that it has actions and intervals like any other."""
    formula = METRICS[name].at_time
    if formula is None:
        raise InputError(f"{name} has no value at one time. Use mpjpe/ms={milliseconds}.")
    return replace(METRICS[name], name=f"{name}/ms={milliseconds}", formula=lambda batch: formula(batch, milliseconds))


def higher_is_better(name: str) -> bool:
    return parse_metric(name).metric.higher_is_better


def display_name(name: str) -> str:
    """Give a metric's title, with any qualifier."""
    _, slash, qualifier = name.partition("/")
    return parse_metric(name).metric.title + slash + qualifier


def expand(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """List the metrics meant by names and by `core`, `standard` or `all`; and those of them that were named singly."""
    wanted: list[str] = []
    single = []
    for name in names:
        name = name.strip().lower()
        if name in _SETS:
            wanted += _SETS[name]
        else:
            parse_metric(name)
            wanted.append(name)
            single.append(name)
    return list(dict.fromkeys(wanted)), single
