"""`train`: one recipe as a named, resumable run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus, Split
from raymotion.files import Format, exclusive
from raymotion.methods import Recipe
from raymotion.methods.registry import outside_module
from raymotion.report.progress import ProgressDisplay
from raymotion.storage import Folder
from raymotion.training.job import MODEL_FOLDER, Job, Outcome, run_job, stored_outcome
from raymotion.training.monitor import Event, Forwarding, Progress
from raymotion.training.team import Team
from raymotion.workspace import NamedFolders, Workspace, default_name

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
    runs = NamedFolders(workspace.runs, RUN, may_change=("workers",))
    folder = runs.choose(name, default_name(method, corpus.name, budget), identity)
    job = Job(method, recipe, seed, Folder(folder), Folder(workspace.stages), split)
    job.check(corpus, compute.workers)

    from raymotion.tracking.tracker import Tracker
    from raymotion.training.records import job_tags, log_curves, log_event

    with exclusive(folder):
        tracked = Tracker(workspace, corpus.label).run(runs.claim(folder, identity), folder.name)
        tracked.start(recipe.flat() | {"seed": seed}, job_tags(method, corpus, job.scored_on) | {"kind": "run"})
        with tracked.ending(), ProgressDisplay() as display:

            def listen(event: Event) -> None:
                log_event(tracked, event)
                if isinstance(event, Progress):
                    display.update(event.stage, event.stage, event.step, event.steps)

            outcome = stored_outcome(job.folder) or _launch(job, corpus, compute, listen)
            log_curves(tracked, outcome.curves)
            tracked.log_series([(0, outcome.metrics)])
            tracked.tag({"model": folder / MODEL_FOLDER})
    return TrainResult(
        folder / MODEL_FOLDER,
        outcome.metrics,
        job.scored_on,
        corpus.name,
        corpus.synthetic,
        outcome.seconds,
        outcome.shards,
    )


def _launch(job: Job, corpus: Corpus, compute: Compute, listen: Callable[[Event], None]) -> Outcome:
    if compute.workers == 1 and compute.cluster_address is None:
        device = torch.device("cuda" if compute.local_resources().gpus else "cpu")
        return run_job(job, corpus, Team(device), Forwarding(listen))

    from raymotion.cluster.mailbox import Mailbox
    from raymotion.cluster.session import ray_session
    from raymotion.training.launch import SharedData, train_on_workers

    with ray_session(compute, job.cache, outside_module(job.method)) as session:
        data, mailbox = SharedData.put(corpus, job.split, compute.workers), Mailbox()
        with mailbox.delivering_to(listen):
            return train_on_workers(job, data, session, Forwarding(mailbox.post))
