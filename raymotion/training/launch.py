"""Run a job in this process, or on several workers under Ray Train."""

import uuid
from dataclasses import dataclass
from typing import Any

import ray
import ray.train
import ray.train.torch
import torch
from ray.data import Dataset
from ray.train.v2.api.exceptions import WorkerGroupError

from raymotion.cluster.session import Session
from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import training_windows
from raymotion.errors import InputError, RunError, summary
from raymotion.training.job import Job, Outcome, run_job
from raymotion.training.monitor import Monitor
from raymotion.training.rendezvous import torch_config
from raymotion.training.shards import read_shard, shard_windows
from raymotion.training.team import Team


@dataclass(frozen=True)
class SharedData:
    """A corpus in the object store, and one shard of its windows for each worker."""

    corpus: "ray.ObjectRef[Corpus]"
    shards: list[Dataset]

    @classmethod
    def put(cls, corpus: Corpus, split: Split, workers: int) -> "SharedData":
        """Call this before workers take the CPUs: Ray Data needs one to build the shards. 0 builds none."""
        return cls(ray.put(corpus), shard_windows(training_windows(corpus, split), workers) if workers else [])


def train_on_workers(job: Job, data: SharedData, session: Session, monitor: Monitor) -> Outcome:
    """`monitor` is sent to the leading worker."""
    resources = session.resources
    trainer: Any = ray.train.torch.TorchTrainer(
        _worker,  # type: ignore[arg-type]  # Ray's annotation predates return values.
        train_loop_config={"job": job, "corpus": data.corpus, "monitor": monitor, "threads": resources.threads},
        scaling_config=ray.train.ScalingConfig(
            num_workers=resources.workers, use_gpu=resources.gpus > 0, resources_per_worker=resources.bundle
        ),
        torch_config=torch_config(session),
        datasets={_shard_name(rank): shard for rank, shard in enumerate(data.shards)},
        dataset_config=ray.train.DataConfig(datasets_to_split=[]),
        run_config=ray.train.RunConfig(name=f"train-{uuid.uuid4().hex[:8]}", storage_path=session.scratch),
    )
    try:
        outcome: Outcome | None = trainer.fit().return_value
    except WorkerGroupError as error:
        raise _first_cause(error) from None
    if outcome is None:
        raise KeyboardInterrupt  # Ray Train answers Ctrl-C by returning without a result.
    return outcome


def _shard_name(rank: int) -> str:
    return f"windows-{rank}"


def _worker(config: dict[str, Any]) -> Outcome:
    context = ray.train.get_context()
    team = Team(ray.train.torch.get_device(), context.get_world_rank(), context.get_world_size())
    torch.set_num_threads(config["threads"])
    shard = read_shard(ray.train.get_dataset_shard(_shard_name(team.rank)))
    return run_job(config["job"], ray.get(config["corpus"]), team, config["monitor"], shard)


def _first_cause(error: WorkerGroupError) -> Exception:
    failures = {rank: getattr(failure, "_base_exc", failure) for rank, failure in error.worker_failures.items()}
    for failure in failures.values():
        if isinstance(failure, InputError | RunError):
            return failure
    return RunError("; ".join(f"worker {rank}: {summary(failure)}" for rank, failure in failures.items()))
