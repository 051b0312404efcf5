"""Run jobs side by side as Ray Tune trials, and pass their reports to a callback on the driver."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock

import ray.tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from raymotion import errors
from raymotion.data.corpus import Corpus
from raymotion.errors import (
    STOPS_ALL_JOBS,
    CodeChangedError,
    InputError,
    LeaseLostError,
    MachineError,
    OutOfMemoryError,
    RunError,
    StorageError,
    UnusableGpuError,
    WorkerLostError,
    explained,
    summary,
)
from raymotion.execution.executor import Executor, NextJob
from raymotion.execution.ray.autoscaler import launch_failures, node_answers
from raymotion.execution.ray.job_queue import JobQueue
from raymotion.execution.ray.launcher import SharedData
from raymotion.execution.ray.messages import SAVE_SECONDS, PauseRequest
from raymotion.execution.ray.retries import RetryPolicy
from raymotion.execution.ray.session import Session
from raymotion.execution.ray.trainable import job_message, progress_of, trainable
from raymotion.execution.resources import Resources
from raymotion.methods.recipe import LONG_STAGE_STEPS
from raymotion.results.outcome import JobResult
from raymotion.runtime import compat
from raymotion.runtime.signals import is_signalled, raise_if_signalled
from raymotion.storage import Folder
from raymotion.training.cache import shared_stages
from raymotion.training.callbacks import Callback
from raymotion.training.job import Job


class _NotSaved:
    """Tune pickles these objects so as to restore them. Here the journal and the jobs' folders do that."""

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


class RayExecutor(Executor):
    def __init__(self, session: Session, tune_callbacks: Sequence[ray.tune.Callback] = ()) -> None:
        self._session = session
        self._tune_callbacks = tune_callbacks

    @property
    def slots(self) -> int:
        return self._session.slots

    def run(self, next_job: NextJob, corpora: Sequence[Corpus], callback: Callback, deadline: float = math.inf) -> None:
        TuneDriver(next_job, corpora, callback, self._session, deadline).run(self._tune_callbacks)


class TuneDriver(_NotSaved, ray.tune.Callback):
    """One run of Tune. It is Tune's searcher, stopper and callback, and starts jobs again after a machine's fault."""

    def __init__(
        self,
        next_job: NextJob,
        corpora: Sequence[Corpus],
        callback: Callback,
        session: Session,
        deadline: float = math.inf,
    ) -> None:
        self._corpora = corpora
        self._callback = callback
        self._session = session
        self._pause = PauseRequest(deadline)
        self._signalled_at: float | None = None
        self._queue = JobQueue(next_job, self._shared_stages)
        self._retries = RetryPolicy()
        self.running: dict[str, Job] = {}
        """By Tune's trial id."""
        self.shares: dict[str, Resources] = {}
        """For the jobs that were packed onto GPUs, until Tune has made their trials."""
        self._unplaced: set[str] = set()
        self._logged: set[str] = set()
        self._check_nodes_at = 0.0
        self._was_interrupted = False
        self.fatal: InputError | RunError | None = None

    def run(self, tune_callbacks: Sequence[ray.tune.Callback]) -> None:
        """Run all the jobs as Tune trials. They share a split."""
        session = self._session
        workers = self._session.resources.workers
        pause = self._pause
        first = self._queue.take([], 1)
        if first is None:
            return
        self._queue.put_back(first)
        data = [SharedData.put(corpus, first.split, workers if workers > 1 else 0) for corpus in self._corpora]

        def raymotion(config: dict[str, Any]) -> None:
            trainable(data, session, pause)

        # With several workers a trial only steers them. If it held a CPU too, a full machine would hang.
        bundle = session.resources.bundle if workers == 1 else {compat.private(compat.RAY_HEAD_RESOURCE): 0.001}
        slots = session.packing.most_slots if session.packing else session.concurrent_jobs
        columns = ["stage", "epoch", "apd", "ade", "state"]
        tuner = ray.tune.Tuner(
            ray.tune.with_resources(raymotion, ray.tune.PlacementGroupFactory([bundle])),
            tune_config=ray.tune.TuneConfig(
                search_alg=_Searcher(self),
                scheduler=_GpuShares(self),
                num_samples=-1,
                max_concurrent_trials=slots,
                reuse_actors=True,
                trial_name_creator=_TrialName(self),
                trial_dirname_creator=_trial_folder,
            ),
            run_config=ray.tune.RunConfig(
                name=f"tune-{time.time_ns()}",
                storage_path=session.scratch,
                verbose=int(session.verbose),
                progress_reporter=ray.tune.CLIReporter(metric_columns=columns, max_report_frequency=30),
                callbacks=[self, *tune_callbacks],
                stop=_Stopper(self),
            ),
        )
        # Tune would otherwise start one process after another, and show an autoscaler one job at a time.
        with self._remembering_ctrl_c(), mock.patch.dict(os.environ, TUNE_MAX_PENDING_TRIALS_PG=str(slots)):
            tuner.fit()
        if self.fatal:
            raise self.fatal
        raise_if_signalled()

    def suggest(self, trial_id: str) -> Any:
        """The next job's hyperparameters, as Tune asks a searcher for them."""
        with self._stopping_if_fatal():
            may_start = not self.fatal and not self._is_pausing
            job = self._queue.take(self.running.values(), self._session.slots) if may_start else None
            if job and self._place(job, trial_id):
                self._callback.on_job_start(job)
                self.running[trial_id] = job
                self._unplaced.add(trial_id)
                return job.params
        return None if self.running else Searcher.FINISHED  # A running job may yet lose a worker, and start again.

    def _place(self, job: Job, trial_id: str) -> bool:
        """Give a job its share of a GPU, or put it back at the head of the queue until there is room."""
        if self._session.packing is None:
            return True
        share = self._session.packing.place(job, self.running.values())
        if share:
            self.shares[trial_id] = share
        else:
            self._queue.put_back(job)
        return share is not None

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **_: Any) -> None:
        job = self.running[trial.trial_id]
        packing = self._session.packing
        if trial.trial_id in self._unplaced and result.get("state") != "failed":
            self._unplaced.remove(trial.trial_id)
            self._retries.on_start()
        with self._stopping_if_fatal():
            if result["event"] == "message":
                self._callback.on_message(job, result["message"])
            elif result["event"] != "end":
                progress = progress_of(result)
                self._callback.on_step_end(job, progress)
                if result["event"] == "epoch":
                    self._retries.on_epoch_end(job, progress, result["device"])
                    self._callback.on_epoch_end(job, progress)
            elif packing and "gpu_peak" in result and packing.measured(result["gpu_peak"]):
                took = f"{job.label} took {result['gpu_peak']:.0%} of a GPU's memory"
                self._callback.on_message(job, f"{took}, so each job now gets {packing.usual.describe()}.")

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        job = self.running.pop(trial.trial_id)
        with self._stopping_if_fatal():
            if not self.fatal:
                self._callback.on_job_end(job, job.stored_result() or JobResult("paused"))

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        job = self.running.pop(trial.trial_id)
        last = trial.last_result
        error = _error_of(trial)
        packing = self._session.packing
        has_started = trial.trial_id not in self._unplaced
        self._unplaced.discard(trial.trial_id)
        with self._stopping_if_fatal():
            if is_signalled() and isinstance(error, MachineError):  # The signal may have ended its worker.
                self._callback.on_job_end(job, JobResult("paused"))
            elif isinstance(error, LeaseLostError):
                job.folder.require_lock()
                self._queue.put_back(job)  # The lease was a shared stage's, which another job now trains.
            elif isinstance(error, STOPS_ALL_JOBS):
                raise error
            elif isinstance(error, OutOfMemoryError) and packing and (larger := packing.enlarge(job)):
                self._callback.on_message(job, f"{job.label} ran out of memory, and goes on with {larger.describe()}.")
                self._queue.put_back(job)
            elif isinstance(error, MachineError) and self._retries.should_retry(
                job, error, last.get("device", ""), has_started, "node" in last and not node_answers(last["node"])
            ):
                cause = "lost a worker" if isinstance(error, WorkerLostError) else f"met a fault ({str(error)[:-1]})"
                quote = f" {stderr}" if (stderr := last.get("stderr")) else ""
                self._callback.on_message(job, f"{job.label} {cause}, and goes on from its checkpoint.{quote}")
                self._queue.put_back(job)
            elif not self.fatal:
                self._callback.on_job_end(job, JobResult.failed(job.folder, error, last.get("seconds", 0.0)))

    def on_step_end(self, iteration: int, trials: list[Any], **_: Any) -> None:
        if self._was_interrupted:
            raise KeyboardInterrupt
        if is_signalled() and self._signalled_at is None:
            self._signalled_at = time.time()
            self._pause.signalled_at.write(self._signalled_at)
        waiting = (
            f"Waiting for nodes: a job needs {self._session.resources.describe()}. `ray status` shows the requests."
        )
        if not self._unplaced:
            self._logged.discard(waiting)
        elif time.monotonic() > self._check_nodes_at:
            self._check_nodes_at = time.monotonic() + 1
            if len(self.running) > self._session.room_now():
                for message in (waiting, *launch_failures()):
                    self._log_once(self.running[min(self._unplaced)], message)

    @property
    def should_stop(self) -> bool:
        """Past the deadline, running jobs pause themselves, but those that wait for a node cannot."""
        only_waiting = bool(self.running) and self.running.keys() <= self._unplaced
        is_late = self._signalled_at is not None and time.time() > self._signalled_at + SAVE_SECONDS
        return self.fatal is not None or (only_waiting and self._is_pausing) or is_late

    @property
    def _is_pausing(self) -> bool:
        return time.time() > self._pause.deadline or is_signalled()

    @contextmanager
    def _remembering_ctrl_c(self) -> Iterator[None]:
        """Note each Ctrl-C, so that it is raised again if a finaliser or a library swallows it."""

        def interrupt(*_: object) -> None:
            self._was_interrupted = True
            raise KeyboardInterrupt

        is_main_thread = threading.current_thread() is threading.main_thread()
        if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def _stopping_if_fatal(self) -> Iterator[None]:
        """Catch an error that no job can get past, and stop Tune with it.

        Tune would turn an exception into a traceback. A job that ends after this is found on resuming.
        """
        try:
            yield
        except (LeaseLostError, UnusableGpuError, CodeChangedError) as error:
            self.fatal = self.fatal or error
        except MachineError as error:
            advice = "Run `raymotion doctor`, fix what it finds, and repeat the command to go on."
            self.fatal = self.fatal or MachineError(f"{error} {advice}")
        except (StorageError, OSError) as error:
            self.fatal = self.fatal or StorageError(f"{explained(error)} Fix that, and repeat the command to go on.")

    def _shared_stages(self, job: Job) -> list[Folder]:
        """List the shared stages that are worth waiting for.

        On CPUs, a short stage ends before a waiting job's process would have started.
        """
        least_steps = 0 if self._session.resources.gpus else LONG_STAGE_STEPS
        try:
            return shared_stages(job, self._corpora[job.corpus_index], least_steps)
        except Exception:  # The job's worker will meet the same error, and fail only that job.
            return []

    def _log_once(self, job: Job, text: str) -> None:
        if text not in self._logged:
            self._logged.add(text)
            self._callback.on_message(job, text)


def _error_of(trial: Any) -> InputError | RunError:
    last = trial.last_result
    if "error" in last:
        error = getattr(errors, last["error_type"], RunError)(last["error"])
        if isinstance(error, WorkerLostError):
            error.stderr = last.get("stderr", "")
    else:
        error = WorkerLostError(summary(trial.get_error() or RunError("No cause is known.")))
    error.add_note(last.get("traceback") or str(trial.get_error() or ""))
    return error


class _Searcher(_NotSaved, Searcher):
    def __init__(self, driver: TuneDriver) -> None:
        super().__init__()
        self._driver = driver

    def suggest(self, trial_id: str) -> Any:
        config = self._driver.suggest(trial_id)
        if trial_id in self._driver.running:
            share = self._driver.shares.get(trial_id)
            job_message(trial_id).write((self._driver.running[trial_id], share and share.gpus))
        return config

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        job_message(trial_id).delete()


class _GpuShares(_NotSaved, FIFOScheduler):
    """Gives each new trial the resources that the driver chose for its job."""

    def __init__(self, driver: TuneDriver) -> None:
        super().__init__()
        self._driver = driver

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        if share := self._driver.shares.pop(trial.trial_id, None):
            trial.update_resources(ray.tune.PlacementGroupFactory([share.bundle]))


@dataclass(eq=False)
class _TrialName(_NotSaved):
    driver: TuneDriver

    def __call__(self, trial: Any) -> str:
        return f"{self.driver.running[trial.trial_id].number:04d}"


@dataclass(eq=False)
class _Stopper(_NotSaved, ray.tune.Stopper):
    driver: TuneDriver

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self.driver.should_stop


def _trial_folder(trial: Any) -> str:
    """Leave the hyperparameters out of the name, which could grow too long."""
    return str(trial.trial_id)
