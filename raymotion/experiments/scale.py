"""`scale`: run a scaling study, and record it."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.errors import InputError, unknown
from raymotion.evaluation.metrics import COMPARED
from raymotion.execution.options import Compute
from raymotion.experiments.lifecycle import Experiment, Setup
from raymotion.limits import LARGEST_SIZE, MOST_VALUES, require_at_most
from raymotion.methods import Recipe
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.reporting.notebook import as_data_frame
from raymotion.reporting.scaling_plot import save_law_plot, save_quality_plot, save_throughput_plot
from raymotion.reporting.table import Table
from raymotion.results.point import with_notes
from raymotion.runtime.devices import default_device
from raymotion.runtime.process import torch_threads
from raymotion.scaling.compute import LEVELS, ComputeStudy, answer, time_widths
from raymotion.scaling.quality import measure_quality, plan_quality, with_training_share
from raymotion.scaling.throughput import TimeSteps
from raymotion.scaling.workers import measure_workers, project
from raymotion.storage.run_folder import RunFolder, studies_of
from raymotion.storage.workspace import default_name
from raymotion.tracking.runs import prefixed
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job

THROUGHPUT = ("strong", "weak")
QUALITY = ("width", "data", "k", "compute")
MOST_COMPUTE = 10_000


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
    law: dict[str, Any] | None = None
    """Of a study of compute: the fit's `a`, `b` and `floor`, whether it is `supported`, its check on the `held_out`
    run, its `forecast`, and what the `doublings` of steps, width and data gained."""
    leak: str = ""
    """Says so if the data's held-out frames are also trained on."""

    @property
    def answer(self) -> list[str]:
        return answer(self.law) if self.law else []

    @property
    def title(self) -> str:
        what = f"{self.kind} scaling" if self.kind in THROUGHPUT else f"validation scores against {self.kind}"
        data = f"{self.data} (synthetic data)" if self.synthetic else self.data
        return f"{self.method}, {self.budget} budget, on {with_notes(data, self.leak)}: {what}"

    def table(self) -> Table:
        if not self.projections:
            return Table.of_records([{name: v for name, v in row.items() if name != "by_seed"} for row in self.points])
        rows = [{"source": "projection" if row.get("projected") else "measured"} | row for row in self.rows]
        return Table.of_records([{name: v for name, v in row.items() if name != "projected"} for row in rows])

    def to_pandas(self) -> Any:
        """Give a data frame with one row for each point."""
        return as_data_frame(self.table())

    @property
    def rows(self) -> list[dict[str, Any]]:
        return self.points + self.projections


@dataclass(frozen=True)
class Study:
    """What `scale` is asked to measure."""

    kind: str
    values: Sequence[float]
    projected: Sequence[int]
    seconds: float
    seeds: int


def run_scaling(setup: Setup, study: Study, recipe: Recipe, budget: str, name: str | None, seed: int) -> ScalingResult:
    method, corpus, compute, kind = setup.method, setup.corpus, setup.compute, study.kind
    _check(kind, study.values, study.projected)
    if kind in THROUGHPUT and compute.is_without_ray:
        raise InputError(f"{kind} scaling times Ray's workers. Leave out --address.")
    studies = studies_of(setup.workspace)
    identity = {"method": method, "data": corpus.fingerprint, "kind": kind, "seed": seed, "recipe": recipe.flat()}
    folder = setup.folder_in(studies, name, f"{default_name(method, corpus.name, budget)}-{kind}", identity, recipe)
    base = Job(method, recipe, seed, folder.shared / "points", setup.workspace.stages)
    base = replace(base, watched=COMPARED, is_brief=True, diversity_settings=(DEFAULT_DIVERSITY,))
    planned = plan_quality(base, corpus, kind, study.values) if kind in QUALITY and kind != "compute" else []
    if kind == "compute":
        base.check(corpus, compute.workers)
    for _, job, own in planned:
        job.check(own, compute.workers)
    setup.require_same_code(folder)

    with setup.open(studies, folder, identity, budget=budget) as experiment:
        measure = partial(measure_quality, seeds=study.seeds, code=experiment.adopt_code(), run=experiment.run)
        law = None
        if kind == "compute":
            points, law = _compute_study(base, corpus, study.values, folder, compute).run(measure)
        elif kind in QUALITY:
            points = measure(planned)
        else:
            task = TimeSteps(method, recipe, seed, study.seconds)
            points = measure_workers(
                task, corpus, compute, list(map(int, study.values)), kind == "weak", experiment.log
            )
        folder.sync("points")
        if within := [count for count in study.projected if count <= points[-1]["workers"]]:
            experiment.log(f"Not projecting to {within}: {points[-1]['workers']} workers were measured. Use --values.")
        projections = project(points, [count for count in study.projected if count not in within], kind == "weak")
        plot = folder.path / "plot.png"
        result = ScalingResult(
            kind, method, budget, corpus.name, corpus.synthetic, points, projections, plot, law, corpus.leak
        )
        _report(experiment, result, recipe)
    return result


def _report(experiment: Experiment, study: ScalingResult, recipe: Recipe) -> None:
    """Save the plot and the table, and log them in MLflow."""
    kind = study.kind
    if study.law:
        save_law_plot(study.points, study.law, study.title, study.plot)
    elif kind in QUALITY:
        save_quality_plot(study.points, kind, study.title, study.plot)
    else:
        save_throughput_plot(study.points, study.projections, study.title, study.plot)
    labelled = study.table().with_column("corpus", study.data).with_column("synthetic", study.synthetic)
    labelled = labelled.with_column("leak", study.leak) if study.leak else labelled
    with experiment.mlflow({"study": kind}, part=uuid.uuid4().hex) as mlflow:
        mlflow.start(recipe.flat())
        for row in _best_of_each_level(study.points) if study.law else study.rows:
            # The step is the varied value. Shares of the data and multiples of compute are in thousandths.
            step = row.get("workers") or round(row[kind] * (1000 if kind in ("data", "compute") else 1))
            numbers = {key: value for key, value in row.items() if isinstance(value, float)}
            mlflow.log(step, prefixed("projection" if row.get("projected") else "scale", numbers))
        mlflow.attach(None, study.plot)
        mlflow.attach(None, labelled.save_csv(experiment.folder.path / "points.csv"))


def _compute_study(
    base: Job, corpus: Corpus, levels: Sequence[float], folder: RunFolder, compute: Compute
) -> ComputeStudy:
    """Plan the ladder. The timings that set its lengths are stored, so that a resumed study has the same runs."""
    seconds = folder.stored().seconds_by_width
    if seconds is None:
        with torch_threads(compute.cpus_per_worker):
            seconds = time_widths(base, corpus, ProcessGroup(default_device()))
        folder.update_manifest(seconds_by_width=seconds)
    return ComputeStudy(base, corpus, with_training_share(corpus, 0.5), seconds, sorted(set(levels or LEVELS)))


def _best_of_each_level(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    from_the_worst = sorted((row for row in points if row["data"] == 1), key=lambda row: -row["ade"])
    return list({row["compute"]: row for row in from_the_worst}.values())


def _check(kind: str, values: Sequence[float], projected: Sequence[int]) -> None:
    if kind not in THROUGHPUT + QUALITY:
        raise unknown("kind", kind, THROUGHPUT + QUALITY)
    for flag, numbers in {"--values": values, "--project": projected}.items():
        require_at_most(f"The number of {flag}", len(numbers), MOST_VALUES)
        require_at_most(flag, max(numbers, default=0), LARGEST_SIZE)
    are_counts = all(value >= 1 and float(value).is_integer() for value in [*values, *projected])
    if kind == "compute" and not all(0 < value <= MOST_COMPUTE for value in values):
        raise InputError(f"--values are multiples of the recipe's own compute, above 0 and at most {MOST_COMPUTE}.")
    if kind not in ("data", "compute") and not are_counts:
        raise InputError("--values and --project take whole numbers from 1, as in 1,2,4.")
    if projected and (kind in QUALITY or len(set(values)) == 1):
        raise InputError("--project extends strong or weak scaling, from at least two measured counts of workers.")
