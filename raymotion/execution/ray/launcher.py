"""Run one task on several workers with Ray Train."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Self, TypeVar
from unittest import mock

import ray
import ray.train
import ray.train.torch
import torch
import torch.distributed as dist
from ray.data import Dataset

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, training_windows
from raymotion.errors import InputError, MachineError, RunError, WorkerLostError, explained, summary
from raymotion.execution.ray.data import read_shard, shard_windows
from raymotion.execution.ray.messages import Message
from raymotion.execution.ray.rendezvous import torch_config
from raymotion.execution.ray.session import Session
from raymotion.execution.ray.stderr import announce_stderr, end_of_stderr
from raymotion.runtime import compat
from raymotion.runtime.devices import worker_device
from raymotion.training.distributed import ProcessGroup

MOST_QUOTED = 4

T = TypeVar("T")
Task = Callable[[Corpus, ProcessGroup, Windows | None], T]
"""What each worker runs, given its shard of the windows."""


@dataclass(frozen=True)
class SharedData:
    """A corpus in the object store, and one shard of its windows for each worker."""

    corpus: "ray.ObjectRef[Corpus]"
    shards: list[Dataset]

    def get(self) -> Corpus:
        return _fetch(self.corpus)

    @classmethod
    def put(cls, corpus: Corpus, split: Split, shards: int) -> Self:
        return cls(ray.put(corpus), shard_windows(training_windows(corpus, split), shards) if shards else [])


@lru_cache(maxsize=1)
def _fetch(corpus: "ray.ObjectRef[Corpus]") -> Corpus:
    """Get the corpus once, so that a reused actor keeps whatever is cached about it."""
    return ray.get(corpus)


def run_on_workers(task: Task[T], data: SharedData, session: Session) -> T:
    """Run `task` with a shard for each worker, and give rank 0's result."""

    def on_shard(group: ProcessGroup) -> T:
        return task(ray.get(corpus), group, read_shard(ray.train.get_dataset_shard(f"rank-{group.rank}")))

    corpus = data.corpus
    return launch(on_shard, session, data.shards, "STRICT_PACK" if session.fits_one_node else "PACK")


def launch(work: Callable[[ProcessGroup], T], session: Session, shards: list[Dataset], placement: str) -> T:
    """Run `work` on Ray Train workers, and give rank 0's result. `placement` is a placement group strategy."""

    def train_loop_per_worker() -> Any:
        context = ray.train.get_context()
        announce_stderr(logs[context.get_world_rank()])
        device = torch.device("cpu")
        try:
            if dist.get_backend() == "nccl":
                device = ray.train.torch.get_device()
                torch.cuda.set_device(device)
            session.prepare_worker()
            worker_device(resources.gpus > 0)  # It raises for a GPU that is there but unusable.
            return work(ProcessGroup(device, context.get_world_rank(), context.get_world_size()))
        except Exception as error:
            raise explained(error) from None

    resources = session.resources
    logs = [Message() for _ in range(resources.workers)]
    trainer: Any = ray.train.torch.TorchTrainer(
        train_loop_per_worker,
        scaling_config=ray.train.ScalingConfig(
            num_workers=resources.workers,
            use_gpu=resources.gpus > 0,
            resources_per_worker=resources.bundle,
            placement_strategy=placement,
        ),
        torch_config=torch_config(session),
        datasets={f"rank-{rank}": shard for rank, shard in enumerate(shards)},
        dataset_config=ray.train.DataConfig(datasets_to_split=[]),
        run_config=ray.train.RunConfig(name=f"train-{uuid.uuid4().hex[:8]}", storage_path=session.scratch),
    )
    # Without a dashboard, Ray Train's cleaner hangs in the state API, and every run would end by waiting 12 s for it.
    cleaner = partial(compat.private(compat.RAY_CLEANER_CALLBACK), stop_timeout=0.2)
    try:
        with mock.patch(compat.RAY_CLEANER_CALLBACK, cleaner):
            result: T | None = trainer.fit().return_value
    except ray.train.WorkerGroupError as error:
        cause = _first_cause(list(error.worker_failures.values()))
        if isinstance(cause, WorkerLostError):
            cause.stderr = " ".join(_quotes(logs, error.worker_failures))
            cause.args = (f"{cause} {cause.stderr}".strip(),)
        raise cause from None
    except ray.train.ControllerError as error:
        raise _first_cause([error.controller_failure]) from None
    if result is None:
        raise KeyboardInterrupt  # Ray Train answers Ctrl-C by returning without a result.
    return result


def _first_cause(failures: list[Exception]) -> Exception:
    """Pick a worker's own error before the others' complaints that it has gone."""
    known = [failure for failure in failures if isinstance(failure, InputError | RunError)]
    causes = [failure for failure in known if not isinstance(failure, WorkerLostError)]
    lost = WorkerLostError(f"A worker's process died ({summary(failures[0])[-160:]}).")
    return min(causes, key=lambda cause: type(cause) is MachineError, default=lost)


def _quotes(logs: list[Message], failures: dict[int, Exception]) -> list[str]:
    """Quote the error output of the workers that died. Those that only noticed it have raised errors of ours."""
    silent = [rank for rank in range(len(logs)) if not isinstance(failures.get(rank), InputError | RunError)]
    dead = [rank for rank in silent if rank in failures] or silent
    words = {rank: end_of_stderr(logs[rank]) for rank in dead[:MOST_QUOTED]}
    return [f'The error output of worker {rank} ends: "{text}".' for rank, text in words.items() if text]
