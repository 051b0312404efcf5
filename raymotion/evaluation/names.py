"""How users name metrics. `NAME/QUALIFIER` asks for one at another K, action or time, or for its interval."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from raymotion.errors import InputError, explained, unknown
from raymotion.evaluation.batches import Predicted
from raymotion.evaluation.metrics import ALL, CORE, METRICS, STANDARD, Metric
from raymotion.evaluation.own_metrics import OWN_METRICS, MetricName, OwnMetric, own_metric

_SETS = {"core": CORE, "standard": STANDARD, "all": ALL}


class Wanted(NamedTuple):
    metric: Metric[Any]
    samples: int | None = None
    action: str | None = None
    end: str | None = None


def metric_key(given: MetricName) -> str:
    """Give the name that results have for a metric. A function, or `MODULE:FUNCTION`, is known from then on."""
    if not (isinstance(given, str) or callable(given)):
        raise InputError(f"{given!r:.60} is not a metric. Give a name, MODULE:FUNCTION, or a function.")
    plain, slash, qualifier = given.strip().partition("/") if isinstance(given, str) else (given, "", "")
    if not isinstance(plain, str) or ":" in plain:
        name = plain.rpartition(":")[2] if isinstance(plain, str) else getattr(plain, "__name__", "")
        if name.lower() in (*METRICS, *_SETS):
            raise InputError(f"The name {name} is taken by a built-in metric. Give your function another.")
        plain = own_metric(plain).name
    elif plain not in OWN_METRICS:
        plain = next((name for name in OWN_METRICS if name.lower() == plain.lower()), plain.lower())
    return plain + slash + qualifier.lower()


def parse_metric(name: str) -> Wanted:
    plain, slash, qualifier = metric_key(name).partition("/")
    if plain not in METRICS and plain not in OWN_METRICS:
        raise unknown("metric", plain, [*METRICS, *OWN_METRICS, "MODULE:FUNCTION"])
    metric = METRICS.get(plain) or _as_metric(OWN_METRICS[plain])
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
    formula = METRICS[name].at_time if name in METRICS else None
    if formula is None:
        raise InputError(f"{name} has no value at one time. Use mpjpe/ms={milliseconds}.")
    return replace(METRICS[name], name=f"{name}/ms={milliseconds}", formula=lambda batch: formula(batch, milliseconds))


@cache
def _as_metric(own: OwnMetric) -> Metric[Any]:
    return Metric(
        own.name, own.name, Predicted, partial(_own_values, own), higher_is_better=own.higher_is_better, unit=""
    )


def _own_values(own: OwnMetric, batch: Predicted) -> Tensor:
    """Call the function on copies on the CPU, so that it may use NumPy, and may change them."""
    motions = (batch.own(batch.predictions), batch.future, batch.history)
    try:
        values = own.function()(*(motion.to("cpu", copy=True) for motion in motions), batch.spec)
        values = torch.as_tensor(values).detach().double()
    except Exception as error:  # It is the researcher's own code, which may raise anything.
        raise InputError(f"The metric {own.name} failed: {explained(error)}") from error
    if values.shape != (len(batch.windows),):
        raise InputError(
            f"The metric {own.name} gave shape {list(values.shape)} for {len(batch.windows)} windows. Give one value "
            "for each window."
        )
    if not values.isfinite().all():
        raise InputError(f"The metric {own.name} gave NaN or infinity. Give a finite value for each window.")
    return values


def higher_is_better(name: str) -> bool:
    return parse_metric(name).metric.higher_is_better


def display_name(name: str) -> str:
    """Give a metric's title, with any qualifier."""
    _, slash, qualifier = name.partition("/")
    return parse_metric(name).metric.title + slash + qualifier


def expand(names: Iterable[MetricName]) -> tuple[list[str], list[str]]:
    """List the metrics meant by names and by `core`, `standard` or `all`; and those of them that were named singly."""
    wanted: list[str] = []
    single = []
    for name in map(metric_key, names):
        if name in _SETS:
            wanted += _SETS[name]
        else:
            parse_metric(name)
            wanted.append(name)
            single.append(name)
    return list(dict.fromkeys(wanted)), single
