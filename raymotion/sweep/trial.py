"""A finished trial, and its record in the journal."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from raymotion.evaluation.point import Point, middle

BASELINE_TRIAL = 0
"""It has the budget's own recipe, and shows what the search gained."""
TrialState = Literal["complete", "pruned", "failed"]


@dataclass(frozen=True)
class Trial:
    number: int
    state: TrialState
    params: dict[str, Any]
    points: list[Point] = field(default_factory=list)
    """On the validation split. A pruned trial has those of its last rung, and a failed one has none."""
    violations: list[str] = field(default_factory=list)
    """The constraints that a complete trial breaks. Empty if any of its points is within them all."""
    seconds: float = 0.0
    finished_at: float = 0.0
    """Seconds for which the sweep had run, over all its resumptions."""
    error: str | None = None
    trained: list[str] = field(default_factory=list)
    """The stages that this trial trained itself, and did not take from the cache."""
    cores: int = 1
    """The threads of all its workers."""
    variant: str = ""
    """How it departs from the named method."""
    code: str = ""
    """The fingerprint of the code that finished it."""
    first_rung: dict[str, float] = field(default_factory=dict)
    """Its middle point's scores there, by which it compares with the pruned trials."""
    repeats: dict[int, list[Point]] = field(default_factory=dict)
    """Of a finalist: its points with each further seed, counted from 1. A repeat that failed has none."""

    @property
    def eligible(self) -> bool:
        return self.state == "complete" and not self.violations

    @property
    def metrics(self) -> dict[str, float]:
        """Those of its middle point."""
        return middle(self.points).metrics if self.points else {}

    @property
    def by_diversity(self) -> list[dict[str, Any]]:
        """With a diversity range, each point's `diversity`, `metrics` and `feasible`."""
        return [
            {"diversity": point.diversity, "metrics": point.metrics, "feasible": point.feasible}
            for point in self.points
            if point.diversity is not None
        ]

    def with_variant(self, variant: str) -> Self:
        points = [replace(point, variant=variant) for point in self.points]
        return replace(self, points=points, variant=variant)

    def record(self) -> dict[str, Any]:
        """Give the trial as the journal and `--json` have it."""
        fields = {name: value for name, value in vars(self).items() if name != "points"}
        repeats = {str(repeat): stored_points(points) for repeat, points in self.repeats.items()}
        return fields | {"metrics": self.metrics, "by_diversity": self.by_diversity, "repeats": repeats}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        fields = dict(record)
        metrics = fields.pop("metrics", {})
        places = fields.pop("by_diversity", [])
        stored_repeats = fields.pop("repeats", {})
        trial = cls(**fields)
        if metrics and not places:
            places = [{"metrics": metrics, "feasible": trial.eligible}]
        points = [Point(**stored, trial=trial.number, variant=trial.variant) for stored in places]
        repeats = {int(repeat): [Point(**stored) for stored in own] for repeat, own in stored_repeats.items()}
        return replace(trial, points=points, repeats=repeats)


def stored_points(points: list[Point]) -> list[dict[str, Any]]:
    return [{"diversity": point.diversity, "metrics": point.metrics} for point in points]
