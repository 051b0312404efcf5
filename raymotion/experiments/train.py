"""`train`: one recipe as a named, resumable run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymotion.data.corpus import Corpus, Split
from raymotion.errors import InputError
from raymotion.execution.executor import InProcessExecutor
from raymotion.execution.resources import local_device
from raymotion.experiments.inputs import WeightsSource
from raymotion.experiments.lifecycle import Setup
from raymotion.methods import Recipe
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.building import build_method
from raymotion.methods.registry import code_of
from raymotion.provenance.history import edits_in
from raymotion.reporting.notebook import Shown
from raymotion.reporting.table import Table
from raymotion.results.choice import USUAL_OBJECTIVES
from raymotion.results.columns import cells, point_json, with_derived
from raymotion.results.outcome import OUTCOME_FILE, JobResult
from raymotion.results.pareto import pareto_front
from raymotion.results.point import Point, merged, middle, with_notes
from raymotion.storage.run_folder import CHECKPOINTS, MODEL_FOLDER, Manifest, RunFolder, runs_of
from raymotion.storage.workspace import default_name
from raymotion.training.checkpoint import FINISHED
from raymotion.training.initial_weights import INIT, InitialWeights
from raymotion.training.job import Job
from raymotion.training.target import NOT_REACHED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class TrainResult(Shown):
    """What `train` returns, and prints with `--json`."""

    model: Path
    metrics: dict[str, float]
    split: str
    """The split that the metrics were taken on."""
    data: str
    synthetic: bool
    seconds: float
    method: str
    points: list[dict[str, Any]]
    """With a diversity range, each setting's `diversity`, `metrics` and `on_front`."""
    variant: str
    code: str
    """The fingerprint of the code that trained it."""
    diversity: float | None = None
    """The setting in its range that `metrics` are at, and that it samples at by default."""
    steered_weights: dict[str, float] = field(default_factory=dict)
    """The loss weights at which a steered run ended."""
    target: str = ""
    """Says how it went for `min_apd`."""

    def summary(self) -> str:
        data = with_notes(self.data, "synthetic data" if self.synthetic else "")
        return f"{with_notes(self.method, self.variant)} on {data}, {self.split} split"

    def brief(self) -> Table:
        return Table.of_records([{"diversity": point.diversity} | cells(point) for point in self._points()])

    def rows(self) -> Table:
        return Table.of_records([{"diversity": point.diversity} | point.metrics for point in self._points()])

    def plot(self) -> "Figure":
        from raymotion.reporting.front_plot import points_figure

        return points_figure({self.method: self._points()}, self.summary())

    def _points(self) -> list[Point]:
        along = {point["diversity"]: point["metrics"] for point in self.points} | {self.diversity: self.metrics}
        return [Point(metrics, setting, name="run") for setting, metrics in along.items()]


def train_run(
    setup: Setup, recipe: Recipe, budget: str, name: str | None, seed: int, split: Split, init: WeightsSource | None
) -> TrainResult:
    method, corpus, workspace, compute = setup.method, setup.corpus, setup.workspace, setup.compute
    runs = runs_of(workspace)
    identity = {"method": method, "data": corpus.fingerprint, "split": split, "seed": seed, "workers": compute.workers}
    identity["recipe"] = recipe.flat()
    weights, weights_file = init.prepared(method, recipe, corpus, workspace) if init else (None, b"")
    if weights:
        identity[INIT] = weights.digest
    as_begun = _with_stored_epochs(identity, None if name is None else runs.named(name).manifest())
    folder = setup.folder_in(runs, name, default_name(method, corpus.name, budget), as_begun, recipe)
    job = Job(method, recipe, seed, folder.shared, workspace.stages, split, is_extendable=True)
    job.check(corpus, compute.workers)
    setup.require_same_code(folder)
    if compute.workers == 1 and not (compute.cluster_address or compute.executor):
        setup = replace(setup, compute=replace(compute, executor=InProcessExecutor(local_device(compute), raises=True)))

    with setup.open(runs, folder, as_begun, budget=budget) as experiment:
        if weights:
            weights.store(weights_file, folder)
        folder.sync()
        if as_begun != identity:
            _extend(folder, method, recipe, corpus)
        job = replace(job, init=InitialWeights.of(folder), extended_from=folder.stored().extended_from)
        # A finished run has nothing to go on with, so it keeps the record of the code that made it.
        is_outdated = job.folder.has(OUTCOME_FILE) and bool(edits_in(folder, code_of(method)))
        if is_outdated:
            experiment.log(
                f"The run '{folder.name}' finished before the code changed. Use another --name to train again."
            )
        else:
            job = replace(job, code=experiment.adopt_code())
        part = str(recipe.epochs) if job.extended_from else ""  # MLflow lets no parameter of a run change.
        with experiment.mlflow({"split": job.scored_on}, part=part) as mlflow:
            (result,) = experiment.run([job], [corpus], mlflow)
            if result.error:
                raise result.error
            folder.sync()
            mlflow.on_job_end(job, result)
            mlflow.tag(None, {"model": folder.path / MODEL_FOLDER})
    notes = merged(*job.notes(result), "from before the code changed" if is_outdated else "", corpus.leak)
    return _returned(job, result.described(notes=notes), result, folder, corpus)


def _returned(job: Job, points: list[Point], result: JobResult, folder: RunFolder, corpus: Corpus) -> TrainResult:
    ranged = [point for point in points if point.diversity is not None]
    front = pareto_front(ranged, USUAL_OBJECTIVES)
    return TrainResult(
        model=folder.path / MODEL_FOLDER,
        metrics=with_derived(middle(points)).metrics,
        split=job.scored_on,
        data=corpus.name,
        synthetic=corpus.synthetic,
        seconds=result.seconds,
        method=job.method,
        points=[point_json(point) | {"on_front": point in front} for point in ranged],
        variant=points[0].variant,
        code=result.code,
        diversity=(result.diversity if result.diversity is not None else DEFAULT_DIVERSITY) if ranged else None,
        steered_weights=result.steered_weights,
        target=_against_target(job, result) if job.recipe.min_apd else "",
    )


def _against_target(job: Job, result: JobResult) -> str:
    weights = ", ".join(f"{name} {weight:.3g}" for name, weight in result.steered_weights.items())
    ending = f" It ended with the weights {weights}." if weights else ""
    if NOT_REACHED not in result.notes:
        return f"It reached APD {job.recipe.min_apd:g}, with natural poses, on the validation histories.{ending}"
    point = middle(result.points)
    nearest = "no natural model" if point.is_unnatural else f"APD {point.metrics['apd']:.2f} as the nearest"
    return f"APD {job.recipe.min_apd:g} is out of reach with natural poses: this run found {nearest}.{ending}"


def _with_stored_epochs(identity: Mapping[str, Any], manifest: Manifest | None) -> dict[str, Any]:
    """Give `identity` with the epochs of the stored run, if that has fewer."""
    epochs = identity["recipe"]["epochs"]
    stored = manifest.identity["recipe"]["epochs"] if manifest else epochs
    return {**identity, "recipe": identity["recipe"] | {"epochs": min(stored, epochs)}}


def _extend(folder: RunFolder, method: str, recipe: Recipe, corpus: Corpus) -> None:
    """Reopen a run's last stage, and move any result to `epochs-N/`. Call this while holding the folder exclusively.

    The manifest changes last, so that repeating the command completes a move that was cut short.
    """
    manifest = folder.stored()
    before = manifest.identity["recipe"]["epochs"]
    stages = build_method(method, recipe, corpus.spec, seed=0).stages()
    trains_anew = not stages or stages[-1].reads is not None
    if folder.shared.has(OUTCOME_FILE) and not trains_anew and not (folder.shared / CHECKPOINTS).files():
        raise InputError(
            f"The run '{folder.name}' has no checkpoint to go on from. Start from its weights instead: choose another "
            f"--name, and give --init {folder.path}."
        )
    for copy in folder.copies:
        results = [name for name in copy.files() if name == OUTCOME_FILE or name.startswith(f"{MODEL_FOLDER}/")]
        for name in results:
            (copy / f"epochs-{before}").write(name, copy.read(name))
        for name in reversed(results):  # The outcome goes first, because it marks the run as finished.
            copy.remove(name)
    if not trains_anew:
        (folder.shared / CHECKPOINTS / stages[-1].name).remove(FINISHED)
    identity = manifest.identity | {"recipe": manifest.identity["recipe"] | {"epochs": recipe.epochs}}
    folder.update_manifest(identity=identity, extended_from=(*manifest.extended_from, before))
