"""`scale`: run a scaling study, and record it."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError, unknown
from raymotion.evaluation.metrics import COMPARED
from raymotion.evaluation.point import with_variant
from raymotion.files import Format
from raymotion.limits import LARGEST_SIZE, MOST_VALUES, require_at_most
from raymotion.methods import Recipe
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.registry import as_first_run, code_of
from raymotion.provenance.history import adopt_code, folder_for
from raymotion.report.scaling_plot import save_law_plot, save_quality_plot, save_throughput_plot
from raymotion.runtime.devices import default_device
from raymotion.runtime.threads import torch_threads
from raymotion.scaling.compute import LEVELS, ComputeStudy, answer, time_widths
from raymotion.scaling.quality import measure_quality, plan_quality, with_training_share
from raymotion.scaling.throughput import TimeSteps
from raymotion.scaling.workers import measure_workers, project
from raymotion.storage.run_folder import RunFolder, RunFolders
from raymotion.storage.workspace import Workspace, default_name
from raymotion.tables import Table
from raymotion.tracking.runs import MlflowCallback, prefixed
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.progress import ProgressBars

STUDY = Format("study", 4)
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
        return f"{self.method}, {self.budget} budget, on {with_variant(data, self.leak)}: {what}"

    def table(self) -> Table:
        if not self.projections:
            return Table.of_records([{name: v for name, v in row.items() if name != "by_seed"} for row in self.points])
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
    seeds: int,
    name: str | None,
    changes: Mapping[str, Any] | None,
    allow_code_change: bool,
) -> ScalingResult:
    _check(kind, values, projected)
    studies = RunFolders(workspace, "studies", STUDY)
    if name is not None:
        recipe = as_first_run(method, budget, corpus.spec, recipe, studies.named(name).manifest(), changes)
    identity = {"method": method, "data": corpus.fingerprint, "kind": kind, "seed": seed, "recipe": recipe.flat()}
    folder = studies.choose(
        name, f"{default_name(method, corpus.name, budget)}-{kind}", identity, recipe.field_defaults()
    )
    code = code_of(method)
    if name is None and not allow_code_change:
        folder = folder_for(code, folder, studies)
    base = Job(method, recipe, seed, folder.shared / "points", workspace.stages)
    base = replace(base, watched=COMPARED, is_brief=True, places=(DEFAULT_DIVERSITY,))
    planned = plan_quality(base, corpus, kind, values) if kind in QUALITY and kind != "compute" else []
    if kind == "compute":
        base.check(corpus, compute.workers)
    for _, job, own in planned:
        job.check(own, compute.workers)

    with folder.exclusive(), ProgressBars() as bars:
        study_id = studies.claim(folder, identity, {"data": corpus.name, "synthetic": corpus.synthetic})
        code = adopt_code(folder, code, allow_code_change, bars.say)
        measure = partial(measure_quality, seeds=seeds, code=code, workspace=workspace, compute=compute, bars=bars)
        law = None
        if kind == "compute":
            points, law = _compute_study(base, corpus, values, folder, compute).run(measure)
            folder.sync("points")
        elif kind in QUALITY:
            points = measure(planned)
            folder.sync("points")
        else:
            task = TimeSteps(method, recipe, seed, seconds)
            counts = [int(value) for value in values]
            points = measure_workers(task, corpus, compute, counts, kind == "weak", bars.say)
        if within := [n for n in projected if n <= points[-1]["workers"]]:
            bars.say(f"Not projecting to {within}: {points[-1]['workers']} workers were measured. Use --values.")
        projections = project(points, [n for n in projected if n not in within], kind == "weak")
        study = ScalingResult(
            kind,
            method,
            budget,
            corpus.name,
            corpus.synthetic,
            points,
            projections,
            folder.path / "plot.png",
            law,
            corpus.leak,
        )
        if law:
            save_law_plot(points, law, study.title, study.plot)
        elif kind in QUALITY:
            save_quality_plot(points, kind, study.title, study.plot)
        else:
            save_throughput_plot(points, projections, study.title, study.plot)
        labelled = study.table().with_column("corpus", corpus.name).with_column("synthetic", corpus.synthetic)
        labelled = labelled.with_column("leak", corpus.leak) if corpus.leak else labelled
        tags = {"kind": "study", "method": method, "study": kind}
        with MlflowCallback(workspace, corpus, bars.say, f"{study_id}-{uuid.uuid4().hex}", folder.name, tags) as mlflow:
            mlflow.start(recipe.flat())
            logged = _best_of_each_level(points) if law else study.rows
            for row in logged:
                # The step is the varied value. Shares of the data and multiples of compute are in thousandths.
                step = row.get("workers") or round(row[kind] * (1000 if kind in ("data", "compute") else 1))
                numbers = {key: value for key, value in row.items() if isinstance(value, float)}
                mlflow.log(step, prefixed("projection" if row.get("projected") else "scale", numbers))
            mlflow.attach(None, study.plot)
            mlflow.attach(None, labelled.save_csv(folder.path / "points.csv"))
    return study


def _compute_study(
    base: Job, corpus: Corpus, levels: Sequence[float], folder: RunFolder, compute: Compute
) -> ComputeStudy:
    """Plan the ladder. The timings that set its lengths are stored, so that a resumed study has the same runs."""
    seconds = (folder.manifest() or {}).get("seconds_by_width")
    if seconds is None:
        with torch_threads(compute.cpus_per_worker):
            seconds = time_widths(base, corpus, ProcessGroup(default_device()))
        folder.update_manifest({"seconds_by_width": seconds})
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
