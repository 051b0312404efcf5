"""The scored point: the one type that carries scores from a job to a front, a table and a picture."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from raymotion.limits import NATURAL

PLACES = (0.0, 0.25, 0.5, 0.75, 1.0)
"""Where a finished model's diversity range is scored."""
RUNG_PLACES = (0.0, 0.5, 1.0)
"""Where it is scored at a rung."""


@dataclass(frozen=True)
class Point:
    """The scores of one model at one place in its diversity range. A model without a range is a single point."""

    metrics: dict[str, float]
    diversity: float | None = None
    """None if the model has no range."""
    trial: int | None = None
    """None if the model is not from a sweep."""
    feasible: bool = True
    """Its training is complete, and it is within the sweep's constraints."""
    name: str = ""
    """Why it was picked, or whose it is if it has no trial."""
    variant: str = ""
    """How it departs from the named method."""
    by_protocol: dict[str, dict[str, float]] = field(default_factory=dict)
    """Its metrics under other protocols than `dlow`."""
    by_take: dict[str, list[float]] = field(default_factory=dict)
    """As in `Scores`, on the test split only."""
    spread: dict[str, float] = field(default_factory=dict)
    """For a mean over several seeds, each metric's sample standard deviation."""
    seeds: tuple["Point", ...] = ()
    """For a mean over seeds, the points behind it."""
    folder: Path | None = None
    """Of the job behind it. Points with the same folder share their model."""
    is_unstable: bool = False
    """Its training's loss and gradients rose."""

    @property
    def label(self) -> str:
        """A short name, such as `#3@0.5`."""
        if self.trial is None:
            return self.name
        if self.diversity is None:
            return f"#{self.trial}"
        return f"#{self.trial}@{self.diversity:g}"

    @property
    def title(self) -> str:
        """The label with all that a reader must know, such as `#3@0.5 knee (pose pull)`."""
        title = self.label
        if self.trial is not None and self.name:
            title += f" {self.name}"
        return with_variant(title, self.variant)

    @property
    def is_unnatural(self) -> bool:
        """Whether it is known to have too many outliers."""
        return "pose_outliers" in self.metrics and not self.is_natural

    @property
    def is_natural(self) -> bool:
        return self.metrics.get("pose_outliers", math.inf) <= NATURAL

    def under(self, protocol: str) -> dict[str, float]:
        """Give the metrics under a protocol. They are empty if the data does not allow it."""
        if protocol == "dlow":
            return self.metrics
        return self.by_protocol.get(protocol, {})


def middle(points: Sequence[Point]) -> Point:
    """Give the point that stands for a model where only one can: the middle of its range."""
    return points[len(points) // 2]


def mean_over_seeds(seeds: Sequence[Point], protocol: str = "dlow") -> Point:
    """Average the metrics that every seed has under a protocol."""
    scores = [seed.under(protocol) for seed in seeds]
    means = {}
    spreads = {}
    for name in scores[0]:
        if all(name in own for own in scores):
            values = [own[name] for own in scores]
            means[name] = statistics.fmean(values)
            if len(values) > 1:
                spreads[name] = statistics.stdev(values)
    return Point(means, seeds[0].diversity, spread=spreads, seeds=tuple(seeds))


def with_variant(name: str, variant: str) -> str:
    return f"{name} ({variant})" if variant else name


def join_variants(*variants: str) -> str:
    """Join notes on a result, leaving out empty and repeated ones."""
    return ", ".join(dict.fromkeys(note for variant in variants for note in variant.split(", ") if note))
