"""The one record of a score. The evaluator's numbers become a point, and every output reads points."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from raymotion.limits import NATURAL
from raymotion.storage.run_folder import MODEL_FOLDER

DIVERSITY_SETTINGS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""Where a finished model's diversity range is scored."""
RUNG_SETTINGS = (0.0, 0.5, 1.0)
"""Where it is scored at a rung."""
BASELINE = "baseline"
PAPERS_WEIGHTS = "paper's weights"
BASELINE_ROLES = (BASELINE, PAPERS_WEIGHTS)
"""The roles of a confirmed trial 0."""

Notes = tuple[str, ...]
"""What a result must say beside its method's name, such as `no angle term`. They are joined only for display."""


class MeanAndSpread(NamedTuple):
    mean: float
    spread: float | None


@dataclass(frozen=True)
class Point:
    """The scores of one model at one diversity setting, or their mean over several seeds."""

    metrics: dict[str, float]
    diversity: float | None = None
    """None if the model has no diversity range, or for the setting that reaches its `min_apd`."""
    trial: int | None = None
    """None if the model is not from a sweep."""
    feasible: bool = True
    """Its training is complete, and it is within the sweep's constraints."""
    name: str = ""
    """Whose it is, if it has no trial."""
    notes: Notes = ()
    split: str = "validation"
    protocol: str = "dlow"
    by_protocol: dict[str, "Point"] = field(default_factory=dict)
    """The same futures' scores under other protocols."""
    by_take: dict[str, list[float]] = field(default_factory=dict)
    """The number of `windows` in each test take, and its core metrics."""
    folder: Path | None = None
    """Of the job or the confirmed trial behind it. Points with the same folder share their models."""
    core_seconds: float = 0.0
    """Of training one seed, shared stages included."""
    seed: int | None = None
    is_unstable: bool = False
    """Its training's loss and gradients rose."""

    # Of a mean over seeds.
    seeds: tuple["Point", ...] = ()
    spread: dict[str, float] = field(default_factory=dict)
    """Each metric's sample standard deviation."""
    failures: dict[int, str] | None = None
    """Why each failed seed did, if that is known. One that has scores is still in the mean."""

    # Of a point that was trained again for the test split.
    roles: tuple[str, ...] = ()
    """Why it was picked. The other diversity settings of the same models have none."""
    budget: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)
    """What `confirm --set` changed."""

    @property
    def key(self) -> tuple[int | None, float | None]:
        """Tells it from the other validation points of its sweep or run."""
        return self.trial, self.diversity

    @property
    def label(self) -> str:
        """A short name, such as `#3@0.5`."""
        whose = self.name if self.trial is None else f"#{self.trial}"
        return whose if self.diversity is None else f"{whose}@{self.diversity:g}"

    @property
    def variant(self) -> str:
        return ", ".join(self.notes)

    @property
    def title(self) -> str:
        """The label with all that a reader must know, such as `#3@0.5 knee (pose penalty)`."""
        return with_notes(f"{self.label} {', '.join(self.roles)}".strip(), *self.notes)

    @property
    def is_natural(self) -> bool:
        return self.metrics.get("pose_outliers", math.inf) <= NATURAL

    @property
    def is_unnatural(self) -> bool:
        """Whether it is known to have too many outliers."""
        return "pose_outliers" in self.metrics and not self.is_natural

    @property
    def job_folder(self) -> Path | None:
        """Of its own job, or its first seed's."""
        return self.seeds[0].folder if self.seeds else self.folder

    @property
    def models(self) -> list[Path]:
        """A folder for each seed that has one."""
        scored = self.seeds or ([self] if self.metrics else [])
        return [seed.folder / MODEL_FOLDER for seed in scored if seed.folder]

    def under(self, protocol: str) -> "Point":
        """Give the point under a protocol. It has no metrics if the data does not allow that."""
        if protocol == self.protocol:
            return self
        other = self.by_protocol.get(protocol, Point({}))
        seeds = tuple(seed.under(protocol) for seed in self.seeds)
        return replace(self, metrics=other.metrics, spread=other.spread, protocol=protocol, seeds=seeds, by_take={})

    def scores(self, protocol: str = "dlow") -> dict[str, MeanAndSpread]:
        """Give each metric's mean and its standard deviation over the seeds."""
        point = self.under(protocol)
        return {name: MeanAndSpread(value, point.spread.get(name)) for name, value in point.metrics.items()}


def middle(points: Sequence[Point]) -> Point:
    """Give the point that stands for a model where only one can: at its own setting, or the middle of its range."""
    return next((point for point in points if point.diversity is None), points[len(points) // 2])


def mean_over_seeds(seeds: Sequence[Point]) -> Point:
    """Average the metrics that every seed has, under every protocol, and join the notes. The rest is the first's."""
    first = seeds[0]
    values = {name: [seed.metrics.get(name, math.nan) for seed in seeds] for name in first.metrics}
    values = {name: own for name, own in values.items() if not any(map(math.isnan, own))}
    others = {name: [seed.by_protocol.get(name, Point({})) for seed in seeds] for name in first.by_protocol}
    return replace(
        first,
        metrics={name: statistics.fmean(own) for name, own in values.items()},
        spread={name: statistics.stdev(own) for name, own in values.items() if len(own) > 1},
        by_protocol={name: replace(mean_over_seeds(own), seeds=()) for name, own in others.items()},
        by_take={},
        notes=merged(*(note for seed in seeds for note in seed.notes)),
        core_seconds=statistics.fmean(seed.core_seconds for seed in seeds),
        seed=None,
        seeds=tuple(seeds),
    )


def merged(*notes: str) -> Notes:
    """Leave out empty and repeated notes."""
    return tuple(dict.fromkeys(filter(None, notes)))


def with_notes(name: str, *notes: str) -> str:
    """Put the notes in parentheses after the name. If it ends in some, they join those."""
    if not any(notes):
        return name
    opening = f"{name[:-1]}; " if name.endswith(")") and " (" in name else f"{name} ("
    return f"{opening}{', '.join(merged(*notes))})"
