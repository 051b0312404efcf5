"""The one training loop. It is the same for every method, stage and number of workers."""

import math
import time
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from safetensors.torch import save
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, training_windows
from raymotion.errors import DivergedError, InputError, RunError
from raymotion.methods import Batch, Method, Stage
from raymotion.methods.base import ACTIVE_UNITS, LEAST_KL
from raymotion.methods.model import tensors_of
from raymotion.nn.fusion import Fusion
from raymotion.nn.hardware import has_native_bf16
from raymotion.nn.randomness import seeded
from raymotion.nn.synced_norm import synchronise_norms
from raymotion.storage import Folder
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.checkpoint import FINISHED, LATEST, Checkpoint, Curve
from raymotion.training.distributed import ProcessGroup
from raymotion.training.ema import ExponentialMovingAverage
from raymotion.training.job import Job, State
from raymotion.training.loader import WindowLoader

PROGRESS_SECONDS = 0.5
EMULATED_BF16 = (
    "The {} stage asks for bf16, which this hardware only emulates, many times slower. Set its precision to auto."
)
COLLAPSED = (
    "The {} stage hardly reads its latent (posterior collapse): {:.1f} active units, and a KL of {:.1f}. Its futures "
    "will be alike. Raise its neighbour_chance, or lower its weights.kl."
)

Validate = Callable[[], list[dict[str, float]]]
"""Gives `Progress.points`."""


class _Objective(nn.Module):
    """The loss as a module's forward pass, which is what DDP has to wrap."""

    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self.trained, self._stage = stage.module, stage

    def forward(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        stage = self._stage
        terms = stage.loss(batch)
        if missing := [name for name, weight in stage.weights.items() if weight and name not in terms]:
            raise InputError(f"The stage '{stage.name}' weights {missing}, but its loss gives only {list(terms)}.")
        weighted = [weight * terms[name] for name, weight in stage.weights.items() if weight]
        if not weighted:
            raise InputError(f"Every loss weight of the stage '{stage.name}' is zero. Make one positive.")
        return torch.stack(weighted).sum(), {name: term.detach() for name, term in terms.items()}


class Trainer:
    def __init__(self, stage: Stage, loader: WindowLoader, group: ProcessGroup, seed: int) -> None:
        self.stage, self.loader, self.group, self.seed = stage, loader, group, seed
        self.curve: Curve = []
        self._parameters = list(stage.module.train().requires_grad_().parameters())
        self._fused = group.device.type in ("cpu", "cuda")
        self._optimiser = torch.optim.Adam(self._parameters, fused=self._fused)
        self.core_seconds = self._report_at = 0.0
        self.objective: nn.Module = _Objective(stage)
        recipe = stage.recipe
        self.precision, self.fusion = recipe.precision_on(group.device), Fusion(recipe.compiles_on(group.device))
        self._average = (
            ExponentialMovingAverage(stage.module, recipe.averaging * recipe.steps) if recipe.averaging else None
        )
        if group.world_size > 1:
            if recipe.sync_norm == "always" or (recipe.sync_norm == "gpu" and group.device.type == "cuda"):
                synchronise_norms(stage.module)
            self.objective = DistributedDataParallel(
                self.objective, broadcast_buffers=False, find_unused_parameters=True, gradient_as_bucket_view=True
            )

    def fit(self, job: Job, folder: Folder, callback: Callback, validate: Validate | None = None) -> State:
        """Train from the checkpoint in `folder`, if there is one, until the stage ends or the callback stops it."""
        stage, group, epochs = self.stage, self.group, self.stage.schedule.epochs
        if folder.has(LATEST):
            self.restore(Checkpoint.load(folder, LATEST))
        callback, first_epoch = callback if group.is_rank_zero else Callback(), len(self.curve)
        if self.precision == "bf16" and not has_native_bf16(group.device):
            callback.on_message(job, EMULATED_BF16.format(stage.name))
        for epoch in range(first_epoch, epochs):
            self.run_epoch(lambda progress: callback.on_step_end(job, progress))
            if self.fusion.failure and epoch == first_epoch:
                callback.on_message(job, f"The {stage.name} stage runs uncompiled: {self.fusion.failure}")
            # Rank 0 decides and all follow, because a worker that left alone would hang the others.
            state = group.broadcast(self._end_epoch(job, folder, callback, validate) if group.is_rank_zero else None)
            if state == "complete":
                break
            if state:
                return state
        self.require_equal_weights()
        last = self.curve[-1]
        kl = last.get("future_kl", last.get("kl", math.inf))
        if ACTIVE_UNITS in last and (last[ACTIVE_UNITS] < 1 or kl < LEAST_KL):
            callback.on_message(job, COLLAPSED.format(stage.name, last[ACTIVE_UNITS], kl))
        if group.is_rank_zero:
            with self.averaged():
                replace(self.checkpoint(), optimiser={}, average={}).save(folder, FINISHED)
            folder.remove(LATEST)
        return "complete"

    def run_epoch(self, on_step: Callable[[Progress], None]) -> None:
        """Add one epoch's mean losses to the curve. If one is not finite, every worker raises DivergedError."""
        stage, group, epoch = self.stage, self.group, len(self.curve)
        steps = stage.schedule.steps_per_epoch
        rng = np.random.default_rng([self.seed, zlib.crc32(stage.name.encode()), epoch, group.rank])
        stage.module.train()
        began = time.monotonic()
        sums: Tensor | int = 0
        with seeded(int(rng.integers(2**32)), group.device):
            for number in range(epoch * steps, (epoch + 1) * steps):
                terms = self.step(number, rng)
                sums = sums + torch.stack(list(terms.values())).double()
                if time.monotonic() > self._report_at:
                    self._report_at = time.monotonic() + PROGRESS_SECONDS
                    on_step(self._progress(number + 1))
        means = dict(zip(terms, group.all_reduce_mean_(torch.as_tensor(sums) / steps).tolist(), strict=True))
        if broken := [name for name, mean in means.items() if not math.isfinite(mean)]:
            raise DivergedError(
                f"The {stage.name} stage diverged in epoch {epoch + 1}: {broken[0]} is not finite. Lower the learning "
                "rate or the largest loss weight."
            )
        self._average_batch_statistics()
        self.curve.append(means)
        self.core_seconds += (time.monotonic() - began) * group.world_size * torch.get_num_threads()

    def step(self, number: int, rng: np.random.Generator) -> dict[str, Tensor]:
        return self.backward(self.next_batch(number, rng)) | {"gradient_norm": self.update(number)}

    def next_batch(self, number: int, rng: np.random.Generator) -> Batch:
        schedule = self.stage.schedule
        return self.loader.next_batch(self.group.local_batch_size(schedule.batch_size), number / schedule.steps, rng)

    def backward(self, batch: Batch) -> dict[str, Tensor]:
        """Leave the global batch's gradient on the parameters. The terms are scaled so that workers average to it."""
        self._optimiser.zero_grad()
        with self.fusion.active():
            total, terms = self.objective(batch)
        # DDP averages over workers, but their shares of a batch can differ by a window.
        share = len(batch.future) * self.group.world_size / self.stage.schedule.batch_size
        (share * total).backward()
        return {name: share * value for name, value in (terms | {"total": total.detach()}).items()}

    def update(self, number: int) -> Tensor:
        """Apply the gradient, and return its norm."""
        schedule = self.stage.schedule
        norm = nn.utils.clip_grad_norm_(self._parameters, schedule.clip_norm or math.inf, foreach=self._fused)
        self._optimiser.param_groups[0]["lr"] = schedule.rate_at(number)
        self._optimiser.step()
        if self._average:
            self._average.update(number + 1)
        return norm

    def _end_epoch(self, job: Job, folder: Folder, callback: Callback, validate: Validate | None) -> State | None:
        schedule = self.stage.schedule
        self.checkpoint().save(folder, LATEST)
        progress = self._progress(len(self.curve) * schedule.steps_per_epoch)
        if validate and (rung := job.rungs_by_epoch(schedule.epochs).get(progress.epoch)) is not None:
            with self.averaged():
                points = validate()
            progress = replace(progress, rung=rung, validation=points[len(points) // 2], points=points)
        callback.on_epoch_end(job, progress)
        if progress.rung is not None and callback.should_prune(job, progress):
            return "pruned"
        if callback.should_stop(job, progress):
            return "complete"
        may_pause = progress.epoch < schedule.epochs and self.stage.distributed
        return "paused" if may_pause and callback.should_pause(job) else None

    def _progress(self, step: int) -> Progress:
        losses = self.curve[-1] if self.curve else {}
        return Progress(self.stage.name, step, self.stage.schedule.steps, len(self.curve), losses)

    def averaged(self) -> AbstractContextManager[None]:
        """Within this, the module is as it would be saved if the stage ended now."""
        return self._average.applied() if self._average else nullcontext()

    def require_equal_weights(self) -> None:
        """Only rank 0's weights are kept, which is sound only if every worker ended with the same."""
        if self.group.world_size > 1:
            checksum = zlib.crc32(save(tensors_of(self.stage.module)))
            if len(set(self.group.all_gather(checksum))) > 1:
                raise RunError(
                    f"The workers ended the {self.stage.name} stage with different weights. Its module changes its "
                    "state outside the optimiser; train it with one worker."
                )

    def checkpoint(self) -> Checkpoint:
        moments = self._optimiser.state_dict()["state"]
        weights, average = tensors_of(self.stage.module), self._average.tensors if self._average else {}
        execution = self.precision + ", compiled" * self.fusion.compiled
        return Checkpoint(weights, self.curve, self.seed, moments, self.core_seconds, average, execution)

    def restore(self, checkpoint: Checkpoint) -> None:
        self.stage.module.load_state_dict(checkpoint.weights)
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": checkpoint.optimiser})
        self.curve, self.seed, self.core_seconds = checkpoint.curve, checkpoint.seed, checkpoint.core_seconds
        if self._average:
            self._average.tensors |= {name: value.to(self.group.device) for name, value in checkpoint.average.items()}

    def _average_batch_statistics(self) -> None:
        averages = self._average.tensors.items() if self._average else ()
        for name, buffer in (*self.stage.module.named_buffers(), *averages):
            if name.endswith(("running_mean", "running_var")):
                self.group.all_reduce_mean_(buffer)


def prepare(method: Method[Any], stage: Stage, corpus: Corpus, split: Split, device: torch.device) -> None:
    """Fit what the stage takes from the data, and freeze everything. Its trainer thaws the stage's own module."""
    if stage.prepare:
        stage.prepare(corpus, split)
    method.to(device).eval().requires_grad_(False)


def load_or_train(
    stage: Stage,
    folder: Folder,
    job: Job,
    callback: Callback,
    corpus: Corpus,
    group: ProcessGroup,
    shard: Windows,
    validate: Validate | None = None,
) -> tuple[State | None, Checkpoint]:
    """Give the stage's module its weights from `folder`, where one job at a time may train them.

    The state is None if this job did not train them.
    """
    first, state = group.is_rank_zero, None
    while not group.broadcast(first and folder.has(FINISHED)):
        # The lock is tried for a second at a time, so that no collective times out.
        with folder.try_lock(seconds=1) if first else nullcontext(False) as held:
            if group.broadcast(held and not folder.has(FINISHED)):
                if stage.distributed or first:
                    windows = shard if stage.distributed else training_windows(corpus, job.split)
                    loader = WindowLoader(corpus, job.split, windows, stage, group.device, job.recipe)
                    trainer = Trainer(
                        stage, loader, group if stage.distributed else ProcessGroup(group.device), job.seed
                    )
                    if (state := trainer.fit(job, folder, callback, validate)) != "complete":
                        return state, trainer.checkpoint()
                continue
        if first:
            callback.on_step_end(job, Progress(f"waiting for {stage.name}"))
        if group.broadcast(first and stage.distributed and callback.should_pause(job)):
            return "paused", Checkpoint({}, [], job.seed)
    finished = Checkpoint.load(folder, FINISHED)
    stage.module.load_state_dict(finished.weights)
    return state, finished
