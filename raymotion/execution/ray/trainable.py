"""What a Tune trial runs: one job, whose callback's calls become the trial's reports."""

import gc
import queue
import socket
import threading
import time
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import ray.tune
import ray.util.queue
import torch

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows
from raymotion.errors import PausedError, explained, traceback_of
from raymotion.execution.ray.launcher import SharedData, run_on_workers
from raymotion.execution.ray.messages import Message, PauseRequest
from raymotion.execution.ray.session import Session
from raymotion.results.outcome import JobResult
from raymotion.results.point import Point
from raymotion.runtime.devices import limit_gpu_memory, peak_gpu_share, worker_device
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.run import run_job

NO_GPU = "Ray gave a worker a GPU, but torch sees none there, so it trains on the CPU. Check `nvidia-smi` on that node."
SPREAD = "No node can hold {} workers, so their gradients cross the network. More trials of fewer workers are faster."


def job_message(trial_id: str) -> Message:
    """Give the message that carries a Tune trial's job, and its GPU share if it was packed.

    A trial's config is for the hyperparameters alone.
    """
    return Message(f"job-{trial_id}")


def trainable(data: list[SharedData], session: Session, pause: PauseRequest) -> None:
    """Run one job, and report its progress to Tune.

    The job has a thread of its own, because `tune.report` waits for the driver, which may be sampling.
    """
    job, share = job_message(ray.tune.get_context().get_trial_id()).read()
    alone = session.resources.workers == 1
    # `ray.train.report` would hold every worker until Ray Train's controller polls, so rank 0 uses a queue too.
    reports: Any = queue.SimpleQueue() if alone else ray.util.queue.Queue(actor_options=session.beside_driver)
    task = partial(_run, job, _Reporter(reports, pause, session.resources.workers), session)
    errors: list[Exception] = []
    began = time.monotonic()

    def work() -> None:
        measured = {}
        try:
            if alone:
                session.prepare_worker()
                group = ProcessGroup(worker_device(session.resources.gpus > 0))
                limit_gpu_memory(group.device, share or 1.0)
                is_stored = job.stored_result() is not None
                result = task(data[job.corpus_index].get(), group, None)
                if result.state != "paused" and not is_stored:
                    measured["gpu_peak"] = peak_gpu_share(group.device)
                _free_gpu_memory()
            else:
                result = run_on_workers(task, data[job.corpus_index], session)
            reports.put({"event": "end", "state": result.state, **result.metrics, **measured})
        except PausedError:
            reports.put({"event": "end", "state": "paused"})
        except BaseException as cause:
            error = explained(cause if isinstance(cause, Exception) else Exception(repr(cause)))
            errors.append(error)
            failure = {"error": str(error), "error_type": type(error).__name__, "traceback": traceback_of(error)}
            reports.put({"event": "end", "state": "failed", "stderr": getattr(error, "stderr", ""), **failure})

    threading.Thread(target=work, daemon=True).start()
    latest: dict[str, Any] = {"device": _device_name() if alone else "its workers' nodes"}
    while latest.get("event") != "end":
        latest |= reports.get() | {"seconds": time.monotonic() - began}
        ray.tune.report(dict(latest))
    if errors:
        raise errors[0]  # Tune marks the trial as failed, and retires its process.


def report_of(progress: Progress) -> dict[str, Any]:
    """Turn progress into the plain values that `tune.report` takes."""
    return vars(progress) | {
        "validation": progress.validation,
        "points": [point.metrics for point in progress.points],
        "diversity_settings": [point.diversity for point in progress.points],
    }


def progress_of(report: dict[str, Any]) -> Progress:
    """Undo `report_of`."""
    values = {field.name: report[field.name] for field in fields(Progress)}
    values["points"] = [Point(*point) for point in zip(report["points"], report["diversity_settings"], strict=True)]
    return Progress(**values)


def _device_name() -> str:
    return " of ".join([*(f"GPU {gpu}" for gpu in ray.get_gpu_ids()), socket.gethostname()])


def _free_gpu_memory() -> None:
    """Give cached memory back, because the process lives on for the next trial, perhaps beside others."""
    if torch.cuda.is_initialized():
        gc.collect()
        torch.cuda.empty_cache()


def _run(
    job: Job, callback: Callback, session: Session, corpus: Corpus, group: ProcessGroup, shard: Windows | None
) -> JobResult:
    if group.is_rank_zero:
        callback.on_step_end(job, Progress("starting"))
        if session.resources.gpus and group.device.type != "cuda":
            callback.on_message(job, NO_GPU)
        if group.world_size > 1 and not session.fits_one_node:
            callback.on_message(job, SPREAD.format(group.world_size))
    return run_job(job, callback, corpus, group, shard)


@dataclass(frozen=True)
class _Reporter(Callback):
    reports: Any
    pause: PauseRequest
    workers: int

    def on_step_end(self, job: Job, progress: Progress) -> None:
        self.reports.put({"event": "step", "node": ray.get_runtime_context().get_node_id(), **report_of(progress)})
        self.pause.raise_if_urgent(self.workers)

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        self.reports.put({"event": "epoch", **report_of(progress), **progress.validation})

    def on_message(self, job: Job, text: str) -> None:
        self.reports.put({"event": "message", "message": text})

    def should_pause(self, job: Job) -> bool:
        return self.pause.is_due_after_epoch()
