"""The default search against random search, by validation hypervolume after the same number of trials.

Usage, from the checkout's root:
  python benchmarks/samplers.py METHOD DATA [SEED ...]

Both search the method's default space at the `quick` budget. Trials run in this process on one thread, without Ray,
and are scored only on what the search watches. As on two cores, each is suggested before the previous one has ended.
"""

import shutil
import sys
import tempfile
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import torch
import yaml

import raymotion
from raymotion.data.corpus import Corpus
from raymotion.storage.workspace import Workspace
from raymotion.sweep.plan import Plan
from raymotion.sweep.pruner import Pruner
from raymotion.sweep.result import SweepResult
from raymotion.sweep.runner import trial_of
from raymotion.sweep.space import default_space_path
from raymotion.sweep.study import Journal
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job, JobResult
from raymotion.training.run import run_job

TRIALS, CONCURRENT = 12, 2
SEARCHES = {"default": {}, "random": {"sampler": "random", "stopping": {"rungs": []}}}


@dataclass
class Pruning(Callback):
    journal: Journal
    pruner: Pruner

    def should_prune(self, job: Job, progress: Progress) -> bool:
        self.journal.report(job.number, progress.rung, self.pruner.intermediate_values(progress.points))
        return self.pruner.should_prune(job.number, progress.rung, progress.points)


def search(home: Path, method: str, corpus: Corpus, name: str, seed: int) -> SweepResult:
    (space := home / f"{name}.yaml").write_text(
        yaml.safe_dump(yaml.safe_load(default_space_path(method).read_text()) | SEARCHES[name], sort_keys=False)
    )
    options = {"budget": "quick", "changes": {}, "space": space, "name": name, "seed": seed, "samples": 50}
    plan = Plan.make(method, corpus, Workspace.at(home), **options)
    if (baseline := home / "sweeps" / "default" / plan.trial_place(0)).exists():
        shutil.copytree(baseline, plan.folder.path / plan.trial_place(0))
    journal, reference, running = Journal(plan), plan.reference_point(corpus), deque[Job]()
    pruning = Pruning(journal, journal.pruner())
    for started in range(TRIALS + CONCURRENT - 1):
        if started < TRIALS:
            running.append(plan.job(number := journal.ask(), journal.params(number, reference)))
        if started >= CONCURRENT - 1:
            job = replace(running.popleft(), showcase=False)
            try:
                result = run_job(job, pruning, corpus, ProcessGroup(torch.device("cpu")))
            except raymotion.RunError as error:
                result = JobResult.failed(job, error)
            journal.tell(trial_of(job, result, plan, 0, 1))
    return SweepResult.of(journal, corpus, reference)


def main(method: str, data: str, *seeds: str) -> None:
    torch.set_num_threads(1)
    for seed in map(int, seeds or range(5)):
        with (
            tempfile.TemporaryDirectory() as home,
            mock.patch.multiple("raymotion.training.run", STANDARD=(), SHOWN=()),
        ):
            corpus = raymotion.load_data(data, workspace=home)
            volumes = {name: search(Path(home), method, corpus, name, seed).hypervolume for name in SEARCHES}
        print(f"{method} on {corpus.label}, seed {seed}:", *(f"{n} {v:.3f}" for n, v in volumes.items()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
