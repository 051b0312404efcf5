"""All that a sweep or a run has found. The store reads it, and every output is made from it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from raymotion.data.paper import Paper
from raymotion.evaluation.own_metrics import OwnMetric, register
from raymotion.results.choice import USUAL_OBJECTIVES, Recommendation
from raymotion.results.columns import point_json
from raymotion.results.pareto import Bounds, hypervolume, pareto_front
from raymotion.results.point import Point
from raymotion.results.trial import BASELINE_TRIAL, Trial, trial_folder
from raymotion.storage.run_folder import MODEL_FOLDER

REPORT = "report.html"
POSES = "poses"

Kind = Literal["front", "dominated", "infeasible", "pruned", "failed"]


@dataclass(frozen=True)
class Results:
    name: str
    method: str
    data: str
    synthetic: bool
    fingerprint: str
    """Of the data."""
    budget: str
    samples: int
    kind: Literal["sweep", "run"] = "sweep"
    folder: Path = Path()
    objectives: dict[str, str] = field(default_factory=USUAL_OBJECTIVES.copy)
    constraints: dict[str, Bounds] = field(default_factory=dict)
    reported: list[str] = field(default_factory=list)
    """Further metrics for its tables."""
    reference: dict[str, float] = field(default_factory=dict)
    """Where hypervolume is measured from."""
    trials: list[Trial] = field(default_factory=list)
    run_points: list[Point] = field(default_factory=list)
    """A run's validation points."""
    tested: list[Point] = field(default_factory=list)
    """Means over seeds on the test split: of a sweep's confirmed trials, or of a run on the full split."""
    recommendation: Recommendation | None = None
    """None while no point is feasible."""
    unfinished: list[int] = field(default_factory=list)
    planned: int | None = None
    """How many trials its last command asked for. None if that gave only a time."""
    is_searching: bool = False
    is_grid: bool = False
    baseline_diversity: float | None = 0.5
    """The setting at which trial 0's diversity weights are nearest the recipe's own. None if it is set for a target."""
    target: tuple[float, str] | None = None
    """The APD that the sweep aimed at, and where that is from."""
    widened: list[str] = field(default_factory=list)
    """The parameters whose ranges the search went beyond."""
    seed: int = 0
    """Of its trials. Their further seeds follow it."""
    own_metrics: list[OwnMetric] = field(default_factory=list)
    protocol: str = "dlow"
    """Of its validation scores."""
    outlier_floor: float = 0.0
    """The least threshold of its `pose_outliers`, as a share of the body's size."""
    display_name: str = ""
    """Of its method, if that is known."""
    paper: Paper | None = None
    """The figures that an outside method states."""
    leak: str = ""
    """Says so if its data's held-out frames are also trained on."""
    mlflow_pages: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        register(self.own_metrics)

    @cached_property
    def by_number(self) -> dict[int, Trial]:
        return {trial.number: trial for trial in self.trials}

    @cached_property
    def points(self) -> list[Point]:
        """On the validation split."""
        return [*(point for trial in self.trials for point in trial.points), *self.run_points]

    @cached_property
    def front_points(self) -> list[Point]:
        """From the best in the last objective to the worst."""
        return pareto_front(self.points, self.objectives)

    @cached_property
    def natural_front(self) -> list[Point]:
        """The front of the points with few `pose_outliers`."""
        return pareto_front([point for point in self.points if point.is_natural], self.objectives)

    @property
    def front(self) -> list[int]:
        """The numbers of the trials with a point on the front."""
        return list(dict.fromkeys(point.trial for point in self.front_points if point.trial is not None))

    @property
    def hypervolume(self) -> float:
        return hypervolume(self.front_points, self.objectives, self.reference)

    @property
    def picked(self) -> list[Point]:
        """The test points that were asked for, without the other settings of their models."""
        return [point for point in self.tested if point.roles]

    @property
    def recommended(self) -> dict[str, Any] | None:
        """The `trial`, `diversity`, `metrics`, `reason` and `model` of the point to use."""
        if self.recommendation is None:
            return None
        point = self.recommendation.point
        model = next(iter(point.models), None)
        return point_json(point) | {
            "seeds": len(point.seeds) or 1,
            "reason": self.recommendation.reason,
            "model": model,
        }

    @property
    def recommended_point(self) -> Point | None:
        """With the scores of the sweep's own seed."""
        return next(filter(self.is_recommended, self.points), None)

    @property
    def leading_points(self) -> list[Point]:
        """The front, the rest of the natural front, the recommended point and the baseline. Without a front, all."""
        baseline = [point for point in self.points if self.is_baseline(point) and self.kind_of(point) != "pruned"]
        others = [*filter(self.is_recommended, self.points), *baseline] if self.front_points else self.points
        return list({point.key: point for point in [*self.front_points, *self.natural_front, *others]}.values())

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def is_finished(self) -> bool:
        """False while it runs, and after it was paused or interrupted."""
        return not (self.unfinished or self.is_searching) and len(self.trials) >= (self.planned or 0)

    def model(self, number: int) -> Path:
        return self.folder / trial_folder(number) / MODEL_FOLDER

    def kind_of(self, point: Point) -> Kind:
        if point.trial is not None and self.by_number[point.trial].state == "pruned":
            return "pruned"
        if not point.feasible:
            return "infeasible"
        return "front" if point in self.front_points else "dominated"

    def is_baseline(self, point: Point) -> bool:
        return point.trial == BASELINE_TRIAL and point.diversity in (None, self.baseline_diversity)

    def is_recommended(self, point: Point) -> bool:
        return self.recommendation is not None and point.key == self.recommendation.point.key


def why_no_front(sweep: Results) -> str:
    broken = sorted({name for trial in sweep.trials for name in trial.violations})
    if broken:
        return (
            f"every complete trial breaks a bound ({', '.join(broken)}). Train for longer, or relax the bound. "
            "`confirm --pick N` still works for any complete trial N."
        )
    errors = [trial.error for trial in sweep.trials if trial.error]
    return f"no trial completed. The first error was: {errors[0]}" if errors else "no trial has completed yet."
