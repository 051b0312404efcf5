"""`train`: one recipe as a named, resumable run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus, Split
from raymotion.data.sharing import keep_corpus
from raymotion.errors import explained, is_exhaustion
from raymotion.files import Format
from raymotion.methods import Recipe
from raymotion.storage.run_folder import RunFolders
from raymotion.storage.workspace import Workspace, default_name
from raymotion.training.batch import run_batch
from raymotion.training.dispatch import Failure, Order
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import MODEL_FOLDER, Job, JobResult, run_job, stored_job_result
from raymotion.training.monitor import Event, Forwarding, Notice, Progress
from raymotion.training.progress import ProgressBars

RUN = Format("run", 1)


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
) -> TrainResult:
    identity = {
        "method": method,
        "data": corpus.fingerprint,
        "split": split,
        "seed": seed,
        "workers": compute.workers,
        "recipe": recipe.flat(),
    }
    runs = RunFolders(workspace, "runs", RUN, may_change=("workers",))
    work = runs.choose(name, default_name(method, corpus.name, budget), identity)
    job = Job(method, recipe, seed, work.shared, workspace.stages, split)
    job.check(corpus, compute.workers)

    from raymotion.tracking.recorder import recording
    from raymotion.training.records import RunRecords

    with work.exclusive(), ProgressBars() as display, recording(workspace, corpus.label, display.say) as recorder:
        keep_corpus(corpus, workspace)
        records = RunRecords(recorder, runs.claim(work, identity), work.name, job, corpus)
        work.sync()
        with records.ending():
            outcome = stored_job_result(job.folder) or _launch(job, corpus, workspace, compute, display, records.hear)
            work.sync()
            records.finish(outcome, work.path / MODEL_FOLDER)
    return TrainResult(
        work.path / MODEL_FOLDER,
        outcome.metrics,
        job.scored_on,
        corpus.name,
        corpus.synthetic,
        outcome.seconds,
        outcome.shards,
        method,
    )


def _launch(
    job: Job,
    corpus: Corpus,
    workspace: Workspace,
    compute: Compute,
    display: ProgressBars,
    record: Callable[[Event], None],
) -> JobResult:
    if compute.workers > 1 or compute.cluster_address:
        orders = [Order(0, "The run", job)]
        result = run_batch(orders, [corpus], workspace, compute, display, lambda _, event: record(event))[0]
        if isinstance(result, Failure):
            raise result.error
        return result

    def listen(event: Event) -> None:
        record(event)
        if isinstance(event, Progress):
            display.update(event.stage, event.stage, event.step, event.steps)
        elif isinstance(event, Notice):
            display.say(event.text)

    device = torch.device("cuda" if compute.local_resources().gpus else "cpu")
    try:
        return run_job(job, corpus, ProcessGroup(device), Forwarding(listen))
    except Exception as error:
        if is_exhaustion(error):
            raise explained(error) from None
        raise  # A researcher's own method needs its traceback.
