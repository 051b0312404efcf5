"""The life cycle that `train`, `sweep`, `confirm` and `scale` share.

Each makes a `Setup`, finds its folder, and checks its jobs before anything is written. It then opens an `Experiment`,
which holds the folder, records the data and the code, runs the jobs, and opens MLflow.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import InputError
from raymotion.evaluation.own_metrics import OwnMetric
from raymotion.execution.executor import Executor, InProcessExecutor
from raymotion.execution.options import Compute
from raymotion.execution.resources import local_device
from raymotion.methods import Recipe
from raymotion.methods.registry import code_of, outside_modules
from raymotion.provenance.code import Code
from raymotion.provenance.history import adopt_code, folder_for, require_unedited
from raymotion.results.outcome import JobResult
from raymotion.runtime.signals import pausing_on_signals, raise_if_signalled
from raymotion.storage.run_folder import RunFolder, RunFolders
from raymotion.storage.workspace import Workspace
from raymotion.tracking.runs import Children, MlflowCallback
from raymotion.training.callbacks import Callback, CallbackList
from raymotion.training.job import Job, JobKey
from raymotion.training.progress import ProgressBars, StatusFile


@dataclass(frozen=True)
class Setup:
    """What an experiment works on, and with."""

    method: str
    corpus: Corpus
    workspace: Workspace
    compute: Compute
    allow_code_change: bool = False
    own_metrics: Sequence[OwnMetric] = ()

    @property
    def code(self) -> Code:
        return code_of(self.method, [metric.module for metric in self.own_metrics])

    def folder_in(
        self, folders: RunFolders, name: str | None, default: str, identity: Mapping[str, Any], recipe: Recipe
    ) -> RunFolder:
        """Find the work's folder. Unnamed work gets a new one if its usual one has the results of other code."""
        folder = folders.choose(name, default, identity, recipe.field_defaults())
        if name is None and not self.allow_code_change:
            return folder_for(self.code, folder, folders)
        return folder

    def require_same_code(self, folder: RunFolder) -> None:
        if not self.allow_code_change:
            require_unedited(folder, self.code)

    @contextmanager
    def open(
        self, folders: RunFolders, folder: RunFolder, identity: Mapping[str, Any], **details: Any
    ) -> Iterator["Experiment"]:
        """Hold the folder for the work that `identity` describes. `details` are further fields of its manifest."""
        with pausing_on_signals(), folder.exclusive(), ProgressBars() as bars:
            keep_corpus(self.corpus, self.workspace)
            folders.claim(folder, identity, data=self.corpus.name, synthetic=self.corpus.synthetic, **details)
            yield Experiment(self, folder, bars)


@dataclass(frozen=True)
class Experiment:
    """Work whose folder this process holds."""

    setup: Setup
    folder: RunFolder
    bars: ProgressBars

    def log(self, line: str) -> None:
        self.bars.log(line)

    def adopt_code(self) -> Code:
        """Record that the work goes on with today's code, and give that with the note for its results."""
        return adopt_code(self.folder, self.setup.code, self.setup.allow_code_change, self.log)

    def mlflow(self, tags: Mapping[str, Any], children: Children | None = None, part: str = "") -> MlflowCallback:
        """Give the work's run, as a context manager. Each `part` of the same work has a run of its own."""
        setup = self.setup
        key = "-".join(filter(None, [self.folder.stored().id, part]))
        tags = {"kind": self.folder.format.kind, "method": setup.method, **tags}
        return MlflowCallback(setup.workspace, setup.corpus, self.log, key, self.folder.name, tags, children)

    @property
    def displays(self) -> list[Callback]:
        """They show the jobs' progress, here and to `raymotion status`."""
        return [self.bars, StatusFile(self.folder.local)]

    @contextmanager
    def executor(self, tune_callbacks: Sequence[Any] = ()) -> Iterator[Executor]:
        """Give the executor that the compute options choose."""
        raise_if_signalled()
        compute = self.setup.compute
        if compute.executor:
            yield compute.executor
        elif compute.is_without_ray:
            if tune_callbacks:
                raise InputError("Ray Tune's callbacks need Ray. Leave out the address.")
            yield InProcessExecutor(local_device(compute), compute.cpus_per_worker)
        else:
            from raymotion.execution.ray.session import ray_session
            from raymotion.execution.ray.tune import RayExecutor

            modules = outside_modules(self.setup.method, *(metric.reference for metric in self.setup.own_metrics))
            with ray_session(compute, self.setup.workspace, modules) as session:
                yield RayExecutor(session, tune_callbacks)

    def run(self, jobs: Sequence[Job], corpora: Sequence[Corpus] = (), *callbacks: Callback) -> list[JobResult]:
        """Run those of a fixed list of jobs that have no result yet, and give the results of all."""
        stored = {job.key: JobResult.load(job.folder) for job in jobs}
        batch = _Batch({key: result for key, result in stored.items() if result}, len(jobs), self.bars)
        if waiting := [job for job in jobs if job.key not in batch.results]:
            batch.show()
            callback = CallbackList([*self.displays, batch, *callbacks])
            with self.executor() as executor:
                executor.run(partial(next, iter(waiting), None), corpora or [self.setup.corpus], callback)
            self.bars.remove("jobs")  # A later batch has its own pace.
        return [batch.results[job.key] for job in jobs]


@dataclass(frozen=True)
class _Batch(Callback):
    results: dict[JobKey, JobResult]
    total: int
    bars: ProgressBars

    def on_job_end(self, job: Job, result: JobResult) -> None:
        if result.state == "paused":
            return
        self.results[job.key] = result
        if self.total > 1:
            ending = f"failed: {result.error}" if result.error else f"is done after {result.seconds:.0f} s."
            self.bars.log(f"{job.label} {ending}")
        self.show()

    def show(self) -> None:
        if self.total > 1:
            self.bars.update("jobs", "jobs", len(self.results), self.total)
