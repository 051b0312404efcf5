"""Run a task in this Ray worker, or on several under Ray Train."""

import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
import ray.train
import ray.train.torch
import torch
import torch.distributed as dist
from ray.data import Dataset
from ray.train.v2.api.exceptions import WorkerGroupError

from raymotion.cluster.session import Session
from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, training_windows
from raymotion.errors import InputError, RunError, WorkerLostError, explained, summary
from raymotion.training.distributed import ProcessGroup
from raymotion.training.rendezvous import torch_config
from raymotion.training.shards import read_shard, shard_windows

T = TypeVar("T")
Task = Callable[[Corpus, ProcessGroup, Windows | None], T]
"""What each worker runs, given its shard of the windows."""


@dataclass(frozen=True)
class SharedData:
    """A corpus in the object store, and one shard of its windows for each worker."""

    corpus: "ray.ObjectRef[Corpus]"
    shards: list[Dataset]

    @classmethod
    def put(cls, corpus: Corpus, split: Split, workers: int) -> "SharedData":
        """Call this before workers take the CPUs: Ray Data needs one to build the shards. 0 builds none."""
        return cls(ray.put(corpus), shard_windows(training_windows(corpus, split), workers) if workers else [])


def run_here(task: Task[T], data: SharedData, session: Session) -> T:
    """In a Ray worker that already holds one worker's resources."""
    device = torch.device("cuda" if session.resources.gpus and torch.cuda.is_available() else "cpu")
    return _run(task, data.corpus, session, ProcessGroup(device), None)


def run_on_workers(task: Task[T], data: SharedData, session: Session) -> T:
    """The leading worker's result."""
    resources = session.resources
    trainer: Any = ray.train.torch.TorchTrainer(
        _worker,
        train_loop_config={"task": task, "corpus": data.corpus, "session": session},
        scaling_config=ray.train.ScalingConfig(
            num_workers=resources.workers, use_gpu=resources.gpus > 0, resources_per_worker=resources.bundle
        ),
        torch_config=torch_config(session),
        datasets={_shard_name(rank): shard for rank, shard in enumerate(data.shards)},
        dataset_config=ray.train.DataConfig(datasets_to_split=[]),
        run_config=ray.train.RunConfig(name=f"train-{uuid.uuid4().hex[:8]}", storage_path=session.scratch),
    )
    try:
        result: T | None = trainer.fit().return_value
    except WorkerGroupError as error:
        raise _first_cause(error) from None
    if result is None:
        raise KeyboardInterrupt  # Ray Train answers Ctrl-C by returning without a result.
    return result


def _shard_name(rank: int) -> str:
    return f"windows-{rank}"


def _worker(config: dict[str, Any]) -> Any:
    context, device = ray.train.get_context(), torch.device("cpu")
    if dist.get_backend() == "nccl":
        torch.cuda.set_device(device := ray.train.torch.get_device())
    group = ProcessGroup(device, context.get_world_rank(), context.get_world_size())
    shard = read_shard(ray.train.get_dataset_shard(_shard_name(group.rank)))
    return _run(config["task"], config["corpus"], config["session"], group, shard)


def _run(
    task: Task[T], corpus: "ray.ObjectRef[Corpus]", session: Session, group: ProcessGroup, shard: Windows | None
) -> T:
    torch.set_num_threads(session.resources.threads)
    try:
        session.require_storage()
        return task(ray.get(corpus), group, shard)
    except Exception as error:
        # gloo reports a peer's death as a plain RuntimeError.
        if isinstance(error, dist.DistError) or re.search(r"/gloo/|Connection (closed|reset) by peer", str(error)):
            raise WorkerLostError(f"A worker stopped answering ({summary(error)[-160:]}).") from None
        raise explained(error) from None


def _first_cause(error: WorkerGroupError) -> Exception:
    """A worker's own error comes before the others' complaints that it has gone."""
    failures = [getattr(failure, "_base_exc", failure) for failure in error.worker_failures.values()]
    for failure in failures:
        if isinstance(failure, InputError | RunError) and not isinstance(failure, WorkerLostError):
            return failure
    return WorkerLostError(f"A worker's process died ({summary(failures[0])[-160:]}).")
