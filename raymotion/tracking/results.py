"""Log results in MLflow: a sweep's trials and front, its confirmed points, and recorded scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.methods.recipe_file import read_recipe
from raymotion.results.columns import with_derived
from raymotion.results.confirmed import RECIPE_FILE
from raymotion.results.outcome import JobResult
from raymotion.results.pareto import hypervolume, pareto_front
from raymotion.results.point import Point, with_notes
from raymotion.results.record import POSES, Results
from raymotion.results.recorded import Recorded
from raymotion.results.trial import BASELINE_TRIAL, Trial
from raymotion.settings import assignments
from raymotion.storage import LocalFolder
from raymotion.storage.files import digest
from raymotion.storage.formats import to_body
from raymotion.storage.workspace import Workspace
from raymotion.tracking.runs import SEEDS, MlflowCallback, prefixed
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job


class SweepMirror(Callback):
    """Keeps a sweep's MLflow run, and the runs of its trials, up to date."""

    def __init__(self, mlflow: MlflowCallback, objectives: Mapping[str, str], reference: Mapping[str, float]) -> None:
        self._mlflow = mlflow
        self._objectives = objectives
        self._reference = reference
        self._finished = 0
        self._front: list[Point] = []

    def on_job_start(self, job: Job) -> None:
        if not job.repeat:
            self._mlflow.on_job_start(job)
            self._mlflow.tag(
                job.number, {"trial": job.number, "baseline": job.number == BASELINE_TRIAL, "front": False}
            )

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        if not job.repeat:
            self._mlflow.on_epoch_end(job, progress)

    def on_trial_end(self, job: Job, result: JobResult, trial: Trial, model: Path) -> None:
        """Log a finished trial, and the hypervolume with it."""
        tags = dict[str, Any](trial=trial.number, baseline=trial.number == BASELINE_TRIAL)
        if trial.state == "complete":
            tags |= {"feasible": trial.feasible, "model": model}
        self._mlflow.on_job_end(job, result)
        self._mlflow.tag(job.number, tags)
        for point in trial.points:
            if trial.state == "complete" and point.diversity is not None:
                self._mlflow.log_point(job, point, tags)
        self._finished += 1
        self._front = pareto_front([*self._front, *trial.points], self._objectives)
        volume = hypervolume(self._front, self._objectives, self._reference)
        progress = {"hypervolume": volume, "front_size": len(self._front), "elapsed_seconds": trial.finished_at}
        self._mlflow.log(self._finished, progress)

    def tag_front(self) -> None:
        self._mlflow.tag_front(self._front)

    def log_report(self, results: Results, files: Sequence[Path]) -> None:
        """Attach the report's files and the front's poses, and say whether the sweep is finished."""
        mlflow = self._mlflow
        mlflow.is_finished = results.is_finished
        mlflow.tag(None, {"state": "complete" if results.is_finished else "unfinished"})
        mlflow.tag(None, {f"recommended.{name}": value for name, value in (results.recommended or {}).items()})
        for file in files:
            mlflow.attach(None, file)
        for point in results.points:
            if point in results.front_points or point in results.natural_front or results.is_recommended(point):
                assert point.folder is not None
                stored = JobResult.load(LocalFolder(point.folder))
                mlflow.complete_point(point, stored or JobResult("complete"), point.models[0])
        for number in results.front:
            for strip in sorted(results.folder.glob(f"{POSES}/trial-{number:04d}*.png")):
                mlflow.attach(None, strip, POSES)
                mlflow.attach(number, strip)


def log_confirmed(
    point: Point, sweep: Results, sweep_id: str, corpus: Corpus, workspace: Workspace, log: Callable[[str], None]
) -> None:
    """Log a run with the means, and for each seed a child with its model."""
    point = with_derived(point)
    assert point.folder is not None
    key = f"{sweep_id}-{point.folder.name}" + ("" if point.diversity is None else f"-at-{point.diversity:g}")
    name = with_notes(f"{sweep.name} {point.label} confirmed", *assignments(point.overrides))
    tags = {"kind": "confirmed", "method": sweep.method, "split": "test", "sweep": sweep.name}
    tags |= {"roles": ", ".join(point.roles), "variant": point.variant}
    recipe_file = point.folder / RECIPE_FILE
    recipe = read_recipe(recipe_file).recipe_for(corpus.spec, str(recipe_file))
    params = {"budget": point.budget, "diversity": point.diversity}
    with MlflowCallback(workspace, corpus, log, key, name, tags, SEEDS, point.notes) as mlflow:
        mlflow.start(recipe.flat() | params)
        mlflow.tag(None, {"seeds": len(point.seeds), "failed_seeds": len(point.failures or {})})
        step = len(point.seeds)  # More seeds later give a newer value.
        mlflow.log(step, prefixed("test", point.metrics) | prefixed("test_std", point.spread))
        mlflow.attach(None, recipe_file)
        for own in point.seeds:
            assert own.folder is not None and own.seed is not None
            folder = LocalFolder(own.folder)
            job = Job(sweep.method, recipe, own.seed, folder, workspace.stages, "full", number=own.seed, params=params)
            mlflow.on_job_end(job, replace(JobResult.load(folder) or JobResult("complete"), points=[own]))
            mlflow.log_model(own.seed, own.models[0])


def log_recorded(record: Recorded, corpus: Corpus, workspace: Workspace, log: Callable[[str], None]) -> None:
    """Log recorded scores. Other scores under the same name get a run of their own."""
    point = with_derived(record.point)
    tags = {"kind": "recorded", "method": point.name, "split": point.split, "protocol": point.protocol}
    tags["variant"] = point.variant
    with MlflowCallback(workspace, corpus, log, digest(to_body(record)), point.title, tags) as mlflow:
        mlflow.start({"samples": record.samples})
        # Only validation scores under the sweeps' own protocol take the plain names, which MLflow's charts compare.
        prefix = point.split if point.protocol == "dlow" else f"{point.split}_{point.protocol}"
        mlflow.log(0, prefixed("" if prefix == "validation" else prefix, point.metrics))
