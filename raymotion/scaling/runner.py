"""`scale`: run a scaling study, and record it."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError, unknown
from raymotion.files import Format
from raymotion.methods import Recipe
from raymotion.report.scaling_plot import save_quality_plot, save_throughput_plot
from raymotion.scaling.quality import measure_quality, plan_quality
from raymotion.scaling.throughput import TimeSteps
from raymotion.scaling.workers import measure_workers, project
from raymotion.storage.run_folder import RunFolders
from raymotion.storage.workspace import Workspace, default_name
from raymotion.tables import Table
from raymotion.tracking.recorder import recording
from raymotion.tracking.tracker import Tracker
from raymotion.training.job import Job
from raymotion.training.progress import ProgressBars
from raymotion.training.records import job_tags, prefixed

STUDY = Format("study", 1)
THROUGHPUT, QUALITY = ("strong", "weak"), ("width", "data", "k")


@dataclass(frozen=True)
class ScalingResult:
    kind: str
    method: str
    budget: str
    data: str
    synthetic: bool
    points: list[dict[str, Any]]
    """Measured."""
    projections: list[dict[str, Any]]
    """Not measured."""
    plot: Path

    @property
    def title(self) -> str:
        what = f"{self.kind} scaling" if self.kind in THROUGHPUT else f"validation scores against {self.kind}"
        return f"{self.method}, {self.budget} budget, on {self.data}{' (synthetic data)' * self.synthetic}: {what}"

    def table(self) -> Table:
        if not self.projections:
            return Table.of_records(self.points)
        rows = [{"source": "projection" if row.get("projected") else "measured"} | row for row in self.rows]
        return Table.of_records([{name: v for name, v in row.items() if name != "projected"} for row in rows])

    @property
    def rows(self) -> list[dict[str, Any]]:
        return self.points + self.projections


def run_scaling(
    method: str,
    recipe: Recipe,
    corpus: Corpus,
    workspace: Workspace,
    compute: Compute,
    *,
    kind: str,
    values: Sequence[float],
    projected: Sequence[int],
    seconds: float,
    budget: str,
    seed: int,
    name: str | None,
) -> ScalingResult:
    _check(kind, values, projected)
    identity = {"method": method, "data": corpus.fingerprint, "kind": kind, "seed": seed, "recipe": recipe.flat()}
    studies = RunFolders(workspace, "studies", STUDY)
    work = studies.choose(name, f"{default_name(method, corpus.name, budget)}-{kind}", identity)
    base = Job(method, recipe, seed, work.shared / "points", workspace.stages)
    planned = plan_quality(base, corpus, kind, values) if kind in QUALITY else []
    for _, job, own in planned:
        job.check(own, compute.workers)

    with work.exclusive(), ProgressBars() as display:
        studies.claim(work, identity)
        if kind in QUALITY:
            points = measure_quality(planned, kind, workspace, compute, display)
            work.sync("points")
        else:
            task, counts = TimeSteps(method, recipe, seed, seconds), [int(value) for value in values]
            points = measure_workers(task, corpus, compute, counts, kind == "weak", display.say)
        if within := [n for n in projected if n <= points[-1]["workers"]]:
            display.say(f"Not projecting to {within}: {points[-1]['workers']} workers were measured. Use --values.")
        projections = project(points, [n for n in projected if n not in within], kind == "weak")
        study = ScalingResult(
            kind, method, budget, corpus.name, corpus.synthetic, points, projections, work.path / "plot.png"
        )
        if kind in QUALITY:
            save_quality_plot(points, kind, study.title, study.plot)
        else:
            save_throughput_plot(points, projections, study.title, study.plot)
        labelled = study.table().with_column("corpus", corpus.name).with_column("synthetic", corpus.synthetic)
        files = [study.plot, labelled.save_csv(work.path / "points.csv")]
        with recording(workspace, corpus.label, display.say) as recorder:
            tags = job_tags(method, corpus, "validation") | {"kind": "study", "study": kind}
            recorder.later(lambda tracker: _record(tracker, work.name, study, recipe.flat(), tags, files))
    return study


def _check(kind: str, values: Sequence[float], projected: Sequence[int]) -> None:
    if kind not in THROUGHPUT + QUALITY:
        raise unknown("kind", kind, THROUGHPUT + QUALITY)
    if kind != "data" and not all(value >= 1 and float(value).is_integer() for value in [*values, *projected]):
        raise InputError("--values and --project take whole numbers from 1, as in 1,2,4.")
    if projected and (kind in QUALITY or len(set(values)) == 1):
        raise InputError("--project extends strong or weak scaling, from at least two measured counts of workers.")


def _record(
    tracker: Tracker, name: str, study: ScalingResult, params: dict[str, Any], tags: dict[str, Any], files: list[Path]
) -> None:
    """Each study is a run of its own, whose step is the value that it varies; a share of the data is in thousandths."""
    run = tracker.run(uuid.uuid4().hex, name)
    run.start(params, tags)
    for prefix, rows in (("scale", study.points), ("projection", study.projections)):
        steps = [row.get("workers") or round(row[study.kind] * (1000 if study.kind == "data" else 1)) for row in rows]
        numbers = [{key: value for key, value in row.items() if isinstance(value, float)} for row in rows]
        run.log_series([(step, prefixed(prefix, values)) for step, values in zip(steps, numbers, strict=True)])
    for file in files:
        run.attach(file)
    run.end("FINISHED")
