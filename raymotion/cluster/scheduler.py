"""Run jobs side by side as Ray Tune trials, and pass their reports to a callback on the driver."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import ray.tune
from ray.tune.search import Searcher

from raymotion import compat, errors
from raymotion.cluster.launcher import SharedData
from raymotion.cluster.session import Session
from raymotion.cluster.trainable import MakeJob, trainable
from raymotion.data.corpus import Corpus, Split
from raymotion.errors import RunError, StorageError, WorkerLostError, explained, summary
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job, JobResult

MOST_LOSSES = 3
"""A job fails when it loses a worker this often without finishing an epoch. With progress, there is no limit."""


class _NotSaved:
    """Tune pickles these objects so as to restore them. Here the journal and the jobs' folders do that."""

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


class Scheduler(_NotSaved, ray.tune.Callback):
    """Takes jobs from `next_job` until it gives None and none is running. After `deadline`, jobs pause."""

    def __init__(
        self, next_job: Callable[[], Job | None], callback: Callback, session: Session, deadline: float = math.inf
    ) -> None:
        self._next_job, self._callback, self._session, self._deadline = next_job, callback, session, deadline
        self.running: dict[str, Job] = {}
        """By Tune's trial id."""
        self._retries: list[Job] = []
        self._unplaced: set[str] = set()
        self._losses = Counter[int]()
        self._said: set[str] = set()
        self._check_nodes_at = 0.0
        self.fatal: RunError | None = None

    def run(
        self,
        make_job: MakeJob,
        corpora: Sequence[Corpus],
        split: Split,
        pruner: Any = None,
        tune_callbacks: Sequence[ray.tune.Callback] = (),
    ) -> None:
        """Workers build their jobs with `make_job`. `pruner` is a dataclass, which they all share as an actor."""
        session, workers, deadline = self._session, self._session.resources.workers, self._deadline
        data = [SharedData.put(corpus, split, workers if workers > 1 else 0) for corpus in corpora]
        actor = pruner and ray.remote(type(pruner)).options(**session.beside_driver).remote(**vars(pruner))

        def raymotion(config: dict[str, Any]) -> None:
            trainable(config, make_job, data, session, deadline, actor)

        # With several workers a trial only steers them. If it held a CPU too, a full machine would hang.
        bundle = session.resources.bundle if workers == 1 else {compat.private(compat.RAY_HEAD_RESOURCE): 0.001}
        columns = ["stage", "epoch", "apd", "ade", "state"]
        ray.tune.Tuner(
            ray.tune.with_resources(raymotion, ray.tune.PlacementGroupFactory([bundle])),
            tune_config=ray.tune.TuneConfig(
                search_alg=_Searcher(self),
                num_samples=-1,
                max_concurrent_trials=session.concurrent_jobs,
                reuse_actors=True,
                trial_name_creator=_TrialNames(self),
                trial_dirname_creator=lambda trial: trial.trial_id,
            ),
            run_config=ray.tune.RunConfig(
                name=f"tune-{time.time_ns()}",
                storage_path=session.scratch,
                verbose=int(session.verbose),
                progress_reporter=ray.tune.CLIReporter(metric_columns=columns, max_report_frequency=30),
                callbacks=[self, *tune_callbacks],
                stop=_Stopper(self),
            ),
        ).fit()
        if self.fatal:
            raise self.fatal

    def suggest(self, trial_id: str) -> Any:
        """The next job's hyperparameters, as Tune asks a searcher for them."""
        with self._stopping_if_unsaved():
            may_start = not self.fatal and time.time() <= self._deadline
            if may_start and (job := self._retries.pop(0) if self._retries else self._next_job()):
                self._callback.on_job_start(job)
                self.running[trial_id] = job
                self._unplaced.add(trial_id)
                return job.params
        return None if self.running else Searcher.FINISHED  # A running job may yet lose a worker, and start again.

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **_: Any) -> None:
        job = self.running[trial.trial_id]
        self._unplaced.discard(trial.trial_id)
        with self._stopping_if_unsaved():
            if result["event"] == "message":
                self._say_once(job, result["message"])
            elif result["event"] != "end":
                progress = Progress(**{field.name: result[field.name] for field in fields(Progress)})
                self._callback.on_step_end(job, progress)
                if result["event"] == "epoch":
                    del self._losses[job.number]
                    self._callback.on_epoch_end(job, progress)

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        job = self.running.pop(trial.trial_id)
        with self._stopping_if_unsaved():
            if not self.fatal:
                self._callback.on_job_end(job, JobResult.load(job.folder) or JobResult("paused"))

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        job, last = self.running.pop(trial.trial_id), trial.last_result
        self._unplaced.discard(trial.trial_id)
        if "error" in last:
            error = getattr(errors, last["error_type"], RunError)(last["error"])
        else:
            error = WorkerLostError(summary(trial.get_error() or RunError("No cause is known.")))
        error.add_note(last.get("traceback") or str(trial.get_error()))
        with self._stopping_if_unsaved():
            if isinstance(error, StorageError):
                raise error
            if isinstance(error, WorkerLostError):
                self._losses[job.number] += 1
                if self._losses[job.number] < MOST_LOSSES:
                    self._callback.on_message(job, f"{job.label} lost a worker, and goes on from its checkpoint.")
                    self._retries.append(job)
                    return
                error.args = (
                    f"Its process died {MOST_LOSSES} times in one epoch, perhaps for lack of memory. {error}",
                )
            if not self.fatal:
                self._callback.on_job_end(job, JobResult.failed(job, error, last.get("seconds", 0.0)))

    def on_step_end(self, iteration: int, trials: list[Any], **_: Any) -> None:
        needs = self._session.resources.describe()
        message = f"Waiting for nodes: a job needs {needs}. That is no error; `ray status` shows the requests."
        if not self._unplaced:
            self._said.discard(message)
        elif time.monotonic() > self._check_nodes_at:
            self._check_nodes_at = time.monotonic() + 0.5
            if len(self.running) > self._session.room_now():
                self._say_once(self.running[min(self._unplaced)], message)

    @property
    def should_stop(self) -> bool:
        """Past the deadline, running jobs pause themselves, but those that wait for a node cannot."""
        only_waiting = bool(self.running) and self.running.keys() <= self._unplaced
        return self.fatal is not None or (only_waiting and time.time() > self._deadline)

    @contextmanager
    def _stopping_if_unsaved(self) -> Iterator[None]:
        """Tune would turn an exception into a traceback. A job that ends after this is found on resuming."""
        try:
            yield
        except (StorageError, OSError) as error:
            self.fatal = self.fatal or StorageError(f"{explained(error)} Fix that, and repeat the command to go on.")

    def _say_once(self, job: Job, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._callback.on_message(job, text)


class _Searcher(_NotSaved, Searcher):
    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def suggest(self, trial_id: str) -> Any:
        return self._scheduler.suggest(trial_id)

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """The scheduler learns of it as a callback."""


@dataclass(eq=False)
class _TrialNames(_NotSaved):
    scheduler: Scheduler

    def __call__(self, trial: Any) -> str:
        return f"{self.scheduler.running[trial.trial_id].number:04d}"


@dataclass(eq=False)
class _Stopper(_NotSaved, ray.tune.Stopper):
    scheduler: Scheduler

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self.scheduler.should_stop
