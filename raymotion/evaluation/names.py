"""How users name metrics. `NAME/QUALIFIER` asks for one at another K, on one action, or an end of its interval."""

import re
from collections.abc import Iterable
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
    if qualifier in ("low", "high"):
        return Wanted(metric, end=qualifier)
    raise InputError(f"Unknown qualifier in '{name}'. After the slash, write k=10, action=NAME, low or high.")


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
