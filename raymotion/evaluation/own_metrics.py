"""A researcher's own metrics. Each is a function, whose name is its key in results. This imports no torch."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from raymotion.errors import InputError
from raymotion.provenance.references import load_reference, reference_of
from raymotion.provenance.sources import sources_of
from raymotion.storage.files import digest

MetricName = str | Callable[..., Any]
"""A built-in metric's name, `MODULE:FUNCTION`, or the function itself."""


@dataclass(frozen=True)
class OwnMetric:
    """What results keep of one. They can be shown without its code."""

    reference: str
    """`MODULE:FUNCTION`."""
    higher_is_better: bool = False
    code: str = ""
    """A hash of its module, and of those that it imports."""

    @property
    def name(self) -> str:
        return self.reference.rpartition(":")[2]

    @property
    def module(self) -> str:
        return self.reference.partition(":")[0]

    def function(self) -> Any:
        return load_reference(self.reference, "metric")

    def as_today(self) -> "OwnMetric":
        """Give it with the hash of the code that would score it now."""
        self.function()
        code = digest([source.syntax.digest for source in sources_of([self.module]) if not source.is_own])
        return OwnMetric(self.reference, self.higher_is_better, code[:12])


OWN_METRICS: dict[str, OwnMetric] = {}
"""Those that this process has been given or has read of, by name."""


def register(metrics: Iterable[OwnMetric]) -> None:
    OWN_METRICS.update({metric.name: metric for metric in metrics})


def own_metric(given: MetricName) -> OwnMetric:
    """Load a function, and make its name known."""
    reference = given if isinstance(given, str) else reference_of(given)
    function = load_reference(reference, "metric") if isinstance(given, str) else given
    try:
        inspect.signature(function).bind("futures", "truth", "history", "spec")
    except (TypeError, ValueError):
        raise InputError(f"'{reference}' is not a metric. Write function(futures, truth, history, spec).") from None
    metric = OwnMetric(reference_of(reference), bool(getattr(function, "higher_is_better", False))).as_today()
    register([metric])
    return metric


def own_among(names: Iterable[str]) -> tuple[OwnMetric, ...]:
    """Give the own metrics that these names mean, with or without qualifiers."""
    plain = dict.fromkeys(name.partition("/")[0] for name in names)
    return tuple(OWN_METRICS[name] for name in plain if name in OWN_METRICS)


def require_same_code(metrics: Iterable[tuple[str, OwnMetric]]) -> None:
    """Refuse results, given by their names, in which one metric's name stands for different code."""
    first: dict[str, tuple[str, OwnMetric]] = {}
    for whose, metric in metrics:
        other, known = first.setdefault(metric.name, (whose, metric))
        if known.code != metric.code:
            raise InputError(
                f"'{other}' and '{whose}' do not compare: their metric {metric.name} has different code. Score one "
                "again, or give the new function another name."
            )
