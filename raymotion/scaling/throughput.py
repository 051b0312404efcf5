"""Time real training steps on a group of workers, and split them into data wait, compute and gradient exchange."""

import math
import time
from dataclasses import dataclass

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor
from torch.distributed.algorithms.ddp_comm_hooks.default_hooks import allreduce_hook
from torch.nn.parallel import DistributedDataParallel

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, training_windows
from raymotion.errors import InputError, unknown
from raymotion.methods import Recipe, Stage
from raymotion.methods.building import build_method
from raymotion.runtime.process import configure_process
from raymotion.runtime.seeds import checked_seed, seeded
from raymotion.training.controls import stages_to_train
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepare
from raymotion.training.loader import WindowLoader
from raymotion.training.trainer import Trainer

WARM_UP_STEPS = 2
FEWEST_STEPS = 3


def stage_named(stages: list[Stage], name: str | None, method: str) -> Stage:
    if not stages:
        raise InputError(f"'{method}' has nothing to train, so it has no step to time.")
    by_name = {stage.name: stage for stage in stages}
    if name is not None and name not in by_name:
        raise unknown("stage", name, by_name)
    return stages[-1] if name is None else by_name[name]


def trainer_for(
    name: str,
    recipe: Recipe,
    stage: str | None,
    seed: int,
    corpus: Corpus,
    group: ProcessGroup,
    shard: Windows | None = None,
) -> Trainer:
    """Build a trainer for timing one stage.

    Earlier stages keep their initial weights, which cost as much to run as trained ones.
    """
    configure_process()
    method = build_method(name, recipe, corpus.spec, checked_seed(seed))
    chosen = stage_named(stages_to_train(method), stage, name)
    method.fit(corpus, "train")
    prepare(method, chosen, corpus, "train", group.device)
    loader = WindowLoader(
        corpus, "train", training_windows(corpus) if shard is None else shard, chosen, group.device, recipe
    )
    return Trainer(chosen, loader, group, seed)


@dataclass(frozen=True)
class StepSplit:
    """Seconds of one step, averaged over steps and workers."""

    data_wait: float
    compute: float
    gradient_exchange: float
    """What the backward pass does not hide of it, waiting for slower workers included."""
    batch_size: int
    steps: int
    device: str

    @property
    def seconds(self) -> float:
        return self.data_wait + self.compute + self.gradient_exchange


@dataclass(frozen=True)
class TimeSteps:
    """A task for every worker."""

    method: str
    recipe: Recipe
    seed: int
    seconds: float
    stage: str | None = None

    def __call__(self, corpus: Corpus, group: ProcessGroup, shard: Windows | None) -> StepSplit:
        trainer = trainer_for(self.method, self.recipe, self.stage, self.seed, corpus, group, shard)
        rng = np.random.default_rng([self.seed, group.rank])
        schedule = trainer.stage.schedule
        sent = [math.inf]

        def now() -> float:
            if group.device.type == "cuda":
                torch.cuda.current_stream().synchronize()
            return time.perf_counter()

        def timed_exchange(group: dist.ProcessGroup, bucket: dist.GradBucket) -> torch.futures.Future[Tensor]:
            if bucket.is_last():
                sent[0] = now()
            return allreduce_hook(group, bucket)

        def step() -> list[float]:
            late = schedule.steps - 1  # By then annealing is over, and a step does all its work.
            began = now()
            batches = trainer.next_batches(late, rng)
            drawn = now()
            trainer.backward(*batches)
            exchange = max(0.0, now() - sent[0])
            trainer.update(late)
            return [drawn - began, now() - drawn - exchange, exchange]

        if isinstance(trainer.objective, DistributedDataParallel):
            trainer.objective.register_comm_hook(None, timed_exchange)
        with seeded(self.seed + group.rank, group.device):
            pace = [sum(step()) for _ in range(WARM_UP_STEPS)][-1]
            steps = group.broadcast(max(FEWEST_STEPS, round(self.seconds / pace)))
            parts = np.mean(group.all_gather(np.mean([step() for _ in range(steps)], axis=0)), axis=0).tolist()
        return StepSplit(parts[0], parts[1], parts[2], schedule.windows_per_step, steps, group.device.type)
