"""What a sweep found."""

import shlex
from collections import Counter
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from raymotion.data.corpus import Corpus
from raymotion.evaluation.metrics import CORE
from raymotion.evaluation.point import Point, with_variant
from raymotion.methods import Recipe
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.registry import display_name_of
from raymotion.papers import Paper
from raymotion.storage.workspace import Workspace
from raymotion.sweep.pareto import Bounds, excesses, hypervolume, pareto_front
from raymotion.sweep.plan import Plan, paper_of
from raymotion.sweep.recommendation import recommend
from raymotion.sweep.study import Journal
from raymotion.sweep.trial import BASELINE_TRIAL, Trial
from raymotion.tables import Table

REPORT = "report.html"
POSES = "poses"
MLFLOW_PAGES = "mlflow_pages"
"""In a manifest, the addresses of the runs of the sweep and of its trials."""
SEARCHING = "searching"
"""In a manifest, it is true from the start of a search until its last job has ended."""
WITH_PROBABILITIES = ("energy_weighted", "ade_top1")


@dataclass(frozen=True)
class SweepResult:
    name: str
    method: str
    data: str
    synthetic: bool
    folder: Path
    objectives: dict[str, str]
    constraints: list[str]
    reported: list[str]
    trials: list[Trial]
    front: list[int]
    """The numbers of the trials with a point on the front, from the best in the last objective to the worst."""
    hypervolume: float
    reference: dict[str, float]
    unfinished: list[int]
    budget: str
    samples: int
    baseline_diversity: float = DEFAULT_DIVERSITY
    """The place in trial 0's range at which its diversity weights are nearest the recipe's own."""
    planned: int | None = None
    """How many trials its last command asked for. None if that gave only a time."""
    outlier_floor: float = 0.0
    """The least threshold of its `pose_outliers`, as a share of the body's size."""
    is_searching: bool = False
    recommended: dict[str, Any] | None = None
    """The `trial`, `diversity`, `metrics` and `reason` of the point to use. None while no point is feasible."""
    display_name: str = ""
    """Of its method. Empty in a record that an earlier release published."""
    paper: Paper | None = None
    """The figures that an outside method states."""
    is_grid: bool = False
    bounds: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """The `min` and `max` of each of the `constraints`."""
    leak: str = ""
    """Says so if its data's held-out frames are also trained on."""

    @classmethod
    def of(cls, journal: Journal, corpus: Corpus, reference: dict[str, float]) -> Self:
        plan = journal.plan
        trials = with_variants(journal.trials(), journal.plan.recipe)
        points = [point for trial in trials for point in trial.points]
        front = pareto_front(points, plan.directions)
        manifest = plan.folder.manifest() or {}
        recommendation = recommend(trials, plan.goal(corpus))
        return cls(
            name=plan.folder.name,
            method=plan.method,
            data=corpus.name,
            synthetic=corpus.synthetic,
            folder=plan.folder.path,
            objectives=plan.directions,
            constraints=list(plan.space.constraints),
            reported=list(plan.space.report),
            trials=trials,
            front=list(dict.fromkeys(point.trial for point in front if point.trial is not None)),
            hypervolume=hypervolume(points, plan.directions, reference),
            reference=reference,
            unfinished=journal.unfinished(),
            budget=plan.budget,
            samples=plan.samples,
            baseline_diversity=plan.baseline_diversity,
            planned=manifest.get("planned"),
            outlier_floor=plan.outlier_floor,
            is_searching=manifest.get(SEARCHING, False),
            recommended=recommendation.record() if recommendation else None,
            display_name=display_name_of(plan.method),
            paper=paper_of(plan.method),
            is_grid=bool(plan.grid),
            bounds={name: own.model_dump() for name, own in plan.space.constraints.items()},
            leak=corpus.leak,
        )

    @cached_property
    def points(self) -> list[Point]:
        return [point for trial in self.trials for point in trial.points]

    @cached_property
    def front_points(self) -> list[Point]:
        return pareto_front(self.points, self.objectives)

    @cached_property
    def natural_front(self) -> list[Point]:
        """The front of the points with few `pose_outliers`."""
        return pareto_front([point for point in self.points if point.is_natural], self.objectives)

    @property
    def recommended_point(self) -> Point | None:
        """With the scores of the sweep's own seed."""
        return next((point for point in self.points if self.is_recommended(point)), None)

    @cached_property
    def by_number(self) -> dict[int, Trial]:
        return {trial.number: trial for trial in self.trials}

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def is_finished(self) -> bool:
        """False while it runs, and after it was paused or interrupted."""
        return not (self.unfinished or self.is_searching) and len(self.trials) >= (self.planned or 0)

    @property
    def progress(self) -> str:
        """Says how far an unfinished sweep has come. Empty for a finished one."""
        if self.is_finished:
            return ""
        done = len(self.trials)
        total = max(self.planned or 0, done + len(self.unfinished))
        return f"unfinished: {done} of {total} trials" if done < total else f"unfinished after {done} trials"

    @property
    def title(self) -> str:
        data = f"{self.data} (synthetic data)" if self.synthetic else self.data
        return with_variant(f"{self.method} on {with_variant(data, self.leak)}, validation split", self.progress)

    def model(self, number: int) -> Path:
        return self.folder / Plan.trial_place(number) / "model"

    def record(self) -> dict[str, Any]:
        """Give its fields as plain values."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return values | {"trials": [trial.record() for trial in self.trials], "paper": self.paper and vars(self.paper)}

    def as_json(self) -> dict[str, Any]:
        trials = [
            trial.record()
            | {"feasible": trial.eligible, "model": self.model(trial.number) if trial.state == "complete" else None}
            for trial in self.trials
        ]
        points = [
            {name: getattr(point, name) for name in ("trial", "diversity", "metrics", "feasible", "variant")}
            | {"on_front": point in self.front_points}
            for point in self.points
        ]
        return self.record() | {
            "trials": trials,
            "points": points,
            "report": self.report,
            "split": "validation",
            "finished": self.is_finished,
            "recommended": self.recommended and self.recommended | {"model": self.model(self.recommended["trial"])},
        }

    @property
    def tabulated_points(self) -> list[Point]:
        """The front, then the rest of the natural front, then the recommended point and the baseline.

        Without a front, it lists every point.
        """
        baseline = [point for point in self.points if self.is_baseline(point) and self.point_kind(point) != "pruned"]
        others = [point for point in self.points if self.is_recommended(point)] + baseline
        if not self.front:
            others = self.points
        return list({point.label: point for point in [*self.front_points, *self.natural_front, *others]}.values())

    def front_table(self) -> Table:
        shown = self.tabulated_points
        wanted = dict.fromkeys(
            [
                *self.objectives,
                "energy",
                "ade_median",
                "pose_outliers",
                *CORE,
                *WITH_PROBABILITIES,
                *self.constraints,
                *self.reported,
            ]
        )
        metrics = [name for name in wanted if any(name in point.metrics for point in shown)]
        has_range = any(point.diversity is not None for point in shown)
        keys = ["trial", "diversity"] if has_range else ["trial"]
        rows = []
        for point in shown:
            place = [getattr(point, key) for key in keys]
            scores = [point.metrics.get(name) for name in metrics]
            rows.append([*place, *scores, self._remark(point)])
        return Table([*keys, *metrics, "note"], rows)

    def parameter_table(self) -> Table:
        """One column for each trial in the front's table."""
        params = {trial.number: trial.params for trial in self.trials}
        numbers = list(dict.fromkeys(row[0] for row in self.front_table().rows))
        names = list(params[numbers[0]]) if numbers else []
        rows = [[name, *(params[number][name] for number in numbers)] for name in names]
        return Table(["parameter", *(f"#{number}" for number in numbers)], rows)

    def verdict(self) -> str:
        """Sum the sweep up in a few sentences: whether it is finished, its trials, and its front."""
        states = Counter(trial.state for trial in self.trials)
        counts = ", ".join(f"{count} {state}" for state, count in states.items()) or "none finished"
        summary = f"Trials: {counts}. {self._about_the_front()}"
        if self.is_finished:
            return summary
        return f"This sweep is {self.progress}. If it is not running, repeat its command to go on. {summary}"

    def _about_the_front(self) -> str:
        if self.front:
            origin = ", ".join(f"{name} {value:.3f}" for name, value in self.reference.items())
            size = f"Points on the front: {len(self.front_points)}, and on the natural front: {len(self.natural_front)}"
            return f"{size}. Hypervolume {self.hypervolume:.3f} from {origin}."
        broken = sorted({name for trial in self.trials for name in trial.violations})
        errors = [trial.error for trial in self.trials if trial.error]
        if broken:
            cause = (
                f"every complete trial breaks a bound ({', '.join(broken)}). Train for longer, or relax the bound. "
                "`confirm --pick N` still works for any complete trial N."
            )
        elif errors:
            cause = f"no trial completed. The first error was: {errors[0]}"
        else:
            cause = "no trial has completed yet."
        return f"The front is empty: {cause}"

    def kind(self, trial: Trial) -> str:
        """Tell whether a trial is `front`, `dominated`, `infeasible`, `pruned` or `failed`."""
        if trial.state != "complete":
            return trial.state
        if trial.violations:
            return "infeasible"
        return "front" if trial.number in self.front else "dominated"

    def point_kind(self, point: Point) -> str:
        """Tell the same as `kind`, for one point."""
        assert point.trial is not None
        state = self.by_number[point.trial].state
        if state != "complete":
            return state
        if not point.feasible:
            return "infeasible"
        return "front" if point in self.front_points else "dominated"

    def broken_by(self, point: Point) -> list[str]:
        """Name the constraints that a point breaks."""
        known = {name: Bounds(**own) for name, own in self.bounds.items() if name in point.metrics}
        return [name for name, excess in excesses(point.metrics, known).items() if excess > 0]

    def is_baseline(self, point: Point) -> bool:
        return point.trial == BASELINE_TRIAL and point.diversity in (None, self.baseline_diversity)

    def is_recommended(self, point: Point) -> bool:
        chosen = self.recommended or {}
        return bool(chosen) and (point.trial, point.diversity) == (chosen["trial"], chosen["diversity"])

    def advice(self) -> str:
        """Say which point to use, and why. Empty while there is none."""
        point = self.recommended_point
        if not (point and self.recommended):
            return ""
        place = "" if point.diversity is None else f" at --diversity {point.diversity:g}"
        return (
            f"Recommended: {with_variant(f'trial {point.trial}{place}', point.variant)}. {self.recommended['reason']}"
        )

    def next_command(self) -> str:
        """Give the command for the recommended point's test scores."""
        is_in_default_workspace = self.folder == Workspace.default_root() / "sweeps" / self.name
        sweep = self.name if is_in_default_workspace else str(self.folder)
        return f"raymotion confirm {shlex.quote(sweep)} --pick recommended"

    def _remark(self, point: Point) -> str:
        remarks = ["recommended"] if self.is_recommended(point) else []
        if self.is_baseline(point):
            remarks.append("baseline")
        if self.point_kind(point) != "front" and not self.is_recommended(point):  # Its reason says more.
            remarks.append(self.point_kind(point))
        if point in self.natural_front:
            remarks.append("natural front")
        if point.variant:
            remarks.append(point.variant)
        return ", ".join(remarks)

    def trials_table(self) -> Table:
        rows = [
            {
                "number": trial.number,
                "state": trial.state,
                "feasible": trial.eligible,
                "front": trial.number in self.front,
                "seconds": trial.seconds,
                "finished_at": trial.finished_at,
                "error": trial.error,
                "method": self.method,
                "variant": trial.variant,
                "data": self.data,
                "synthetic": self.synthetic,
                **({"leak": self.leak} if self.leak else {}),
                **{f"params.{name}": value for name, value in trial.params.items()},
                **{f"metrics.{name}": value for name, value in trial.metrics.items()},
            }
            for trial in self.trials
        ]
        return Table.of_records(rows)

    def points_table(self) -> Table:
        origin = {"method": self.method, "data": self.data, "synthetic": self.synthetic}
        origin |= {"leak": self.leak} if self.leak else {}
        rows = [
            {"trial": point.trial, "diversity": point.diversity, "kind": self.point_kind(point)}
            | {"variant": point.variant}
            | origin
            | point.metrics
            | {f"params.{name}": value for name, value in trial.params.items()}
            for trial in self.trials
            for point in trial.points
        ]
        return Table.of_records(rows)


def with_variants(trials: list[Trial], recipe: Recipe) -> list[Trial]:
    """Add how each trial departs from its method, which format version 1 did not store."""

    def variant(trial: Trial) -> str:
        return trial.variant or ("" if trial.state == "failed" else recipe.replace(trial.params).variant)

    return [trial.with_variant(variant(trial)) for trial in trials]
