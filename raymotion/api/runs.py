"""One recipe as a named, resumable run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from raymotion.api.initial import WeightsSource
from raymotion.api.more_epochs import EXTENDED_FROM, extend, with_stored_epochs
from raymotion.cluster.batch import run_batch
from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus, Split
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import PausedError, StorageError, explained, is_exhaustion
from raymotion.evaluation.point import Point, join_variants
from raymotion.methods import Recipe
from raymotion.methods.registry import as_first_run, code_of
from raymotion.provenance.history import adopt_code, edits_in, folder_for, require_unedited
from raymotion.signals import pausing_on_signals
from raymotion.storage.workspace import Workspace, default_name
from raymotion.sweep.pareto import pareto_front
from raymotion.training.callbacks import Callback, CallbackList, PauseOnSignal
from raymotion.training.distributed import ProcessGroup
from raymotion.training.initial_weights import INIT, InitialWeights
from raymotion.training.job import MODEL_FOLDER, OUTCOME_FILE, Job, JobResult
from raymotion.training.progress import ProgressBars
from raymotion.training.run import run_job
from raymotion.training.status_file import StatusFile
from raymotion.training.stored_runs import runs_of


@dataclass(frozen=True)
class TrainResult:
    model: Path
    metrics: dict[str, float]
    split: str
    """The split that the metrics were taken on."""
    data: str
    synthetic: bool
    seconds: float
    shards: list[int]
    method: str
    points: list[dict[str, Any]] = field(default_factory=list)
    """With a diversity range, each place's `diversity`, `metrics` and `on_front`. `metrics` above are the middle's."""
    variant: str = ""
    code: str = ""
    """The fingerprint of the code that trained it."""


def train_run(
    method: str,
    recipe: Recipe,
    corpus: Corpus,
    workspace: Workspace,
    compute: Compute,
    *,
    budget: str,
    name: str | None,
    seed: int,
    split: Split,
    changes: Mapping[str, Any] | None,
    allow_code_change: bool,
    init: WeightsSource | None = None,
) -> TrainResult:
    runs = runs_of(workspace)
    if name is not None:
        recipe = as_first_run(method, budget, corpus.spec, recipe, runs.named(name).manifest(), changes)
    identity = {
        "method": method,
        "data": corpus.fingerprint,
        "split": split,
        "seed": seed,
        "workers": compute.workers,
        "recipe": recipe.flat(),
    }
    weights, weights_file = init.prepared(method, recipe, corpus, workspace) if init else (None, b"")
    if weights:
        identity[INIT] = weights.digest
    as_begun = with_stored_epochs(identity, None if name is None else runs.named(name).manifest())
    code = code_of(method)
    folder = runs.choose(name, default_name(method, corpus.name, budget), as_begun, recipe.field_defaults())
    if name is None and not allow_code_change:
        folder = folder_for(code, folder, runs)
    job = Job(method, recipe, seed, folder.shared, workspace.stages, split, is_extendable=True)
    job.check(corpus, compute.workers)
    model = folder.path / MODEL_FOLDER

    from raymotion.tracking.runs import MlflowCallback

    with pausing_on_signals(), folder.exclusive(), ProgressBars() as bars:
        keep_corpus(corpus, workspace)
        key = runs.claim(folder, as_begun, {"data": corpus.name, "synthetic": corpus.synthetic, "budget": budget})
        if weights:
            weights.store(weights_file, folder)
        folder.sync()
        if as_begun != identity:
            if not allow_code_change:
                require_unedited(folder, code)
            extend(folder, method, recipe, corpus)
        extended_from = tuple((folder.manifest() or {}).get(EXTENDED_FROM, ()))
        if extended_from:
            key += f"-{recipe.epochs}"  # MLflow lets no parameter of a run change.
        job = replace(job, init=InitialWeights.of(folder), extended_from=extended_from)
        # A finished run has nothing to go on with, so it keeps the record of the code that made it.
        is_outdated = allow_code_change and job.folder.has(OUTCOME_FILE) and bool(edits_in(folder, code))
        if is_outdated:
            bars.say(f"The run '{folder.name}' finished before the code changed. Use another --name to train again.")
        else:
            job = replace(job, code=adopt_code(folder, code, allow_code_change, bars.say))
        tags = {"kind": "run", "method": method, "split": job.scored_on}
        with MlflowCallback(workspace, corpus, bars.say, key, folder.name, tags) as mlflow:
            status = StatusFile(folder.local)
            if compute.workers > 1 or compute.cluster_address:
                (result,) = run_batch([job], [corpus], workspace, compute, bars, status, mlflow)
            else:
                result = _run_here(job, corpus, compute, CallbackList([bars, status, mlflow, PauseOnSignal()]))
            if result.error:
                raise result.error
            folder.sync()
            mlflow.on_job_end(job, result)
            mlflow.tag(None, {"model": model})
    outdated_note = "from before the code changed" if is_outdated else ""
    return TrainResult(
        model=model,
        metrics=result.metrics,
        split=job.scored_on,
        data=corpus.name,
        synthetic=corpus.synthetic,
        seconds=result.seconds,
        shards=result.shards,
        method=method,
        points=_range_as_json(result.points),
        variant=join_variants(job.variant_with(result.code_note), outdated_note, corpus.leak),
        code=result.code,
    )


def _range_as_json(points: list[Point]) -> list[dict[str, Any]]:
    ranged = [point for point in points if point.diversity is not None]
    front = pareto_front(ranged, {"apd": "maximize", "ade": "minimize"})
    return [{"diversity": point.diversity, "metrics": point.metrics, "on_front": point in front} for point in ranged]


def _run_here(job: Job, corpus: Corpus, compute: Compute, callback: Callback) -> JobResult:
    """Run a job without Ray, so that an error in a method has its ordinary traceback, and a debugger works."""
    device = compute.local_device()
    callback.on_job_start(job)
    try:
        return run_job(job, callback, corpus, ProcessGroup(device))
    except PausedError:
        callback.on_job_end(job, JobResult("paused"))
        raise
    except Exception as error:
        if is_exhaustion(error) or isinstance(error, StorageError):
            raise explained(error) from None
        callback.on_job_end(job, JobResult.failed(job, error))
        raise
