"""The one training loop. It is the same for every method, stage and number of workers."""

import math
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors.torch import save
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from raymotion.errors import DivergedError, InputError, PausedError, RunError
from raymotion.methods import Batch, Stage
from raymotion.methods.model import tensors_of
from raymotion.nn.synced_norm import synchronise_norms
from raymotion.results.outcome import State
from raymotion.results.seeds import STEERED, Curve
from raymotion.runtime.compilation import Fusion
from raymotion.runtime.devices import has_native_bf16
from raymotion.runtime.seeds import generators_on, seeded, set_generators
from raymotion.storage import Folder
from raymotion.training.backtracking import backtrack
from raymotion.training.callbacks import PROGRESS_SECONDS, Callback, Progress
from raymotion.training.checkpoint import FINISHED, LATEST, Checkpoint, PartialEpoch
from raymotion.training.diagnostics import curve_warnings
from raymotion.training.distributed import ProcessGroup
from raymotion.training.ema import ExponentialMovingAverage
from raymotion.training.freezing import frozen_norms
from raymotion.training.job import Job
from raymotion.training.loader import WindowLoader
from raymotion.training.optimizers import LearningRates, optimizer_of
from raymotion.training.saver import CheckpointSaver
from raymotion.training.steering import FEWEST_STEPS, Reading, Steering

EMULATED_BF16 = (
    "The {} stage asks for bf16, which this hardware only emulates, many times slower. Set its precision to auto."
)

_OWN_BUFFERS: dict[str, Any] = {"forward_sync_buffers" if torch.__version__ >= "2.13" else "broadcast_buffers": False}
"""Keeps DDP from giving every worker rank 0's batch statistics before each step."""

FAST_FORWARD = 0.3
"""The steps that stand for the rest of a schedule at a rung, as a share of those that are done."""


CURVE_POINTS = 20
"""A learning curve has scores at about this many epochs."""


class Watch(NamedTuple):
    """What looks at the model while a stage trains."""

    steering: Steering | None = None
    scores: Callable[[], dict[str, float]] | None = None


UNWATCHED = Watch()


class Objective(nn.Module):
    """The loss as a module's forward pass, which is what DDP has to wrap."""

    def __init__(self, stage: Stage, device: torch.device) -> None:
        super().__init__()
        self.trained = stage.module
        self._stage = stage
        controlled = {name for names in stage.controls.values() for name in names}
        diverse = stage.controls.get("apd", ())
        self._names = [
            name for name, weight in stage.weights.items() if weight or (name in controlled and name not in diverse)
        ]
        self.weights = torch.tensor([float(stage.weights[name]) for name in self._names], device=device)

    def set_weights(self, changed: Mapping[str, float]) -> None:
        weights = {**self._stage.weights, **changed}
        self.weights.copy_(torch.tensor([float(weights[name]) for name in self._names]))

    def forward(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        stage = self._stage
        terms = stage.loss(batch)
        if missing := [name for name in self._names if name not in terms]:
            raise InputError(f"The stage '{stage.name}' weights {missing}, but its loss gives only {list(terms)}.")
        if not self._names:
            raise InputError(f"Every loss weight of the stage '{stage.name}' is zero. Make one positive.")
        total = (torch.stack([terms[name] for name in self._names], dim=-1) * self.weights).sum()
        return total, {name: term.detach() for name, term in terms.items()}


class Trainer:
    def __init__(
        self, stage: Stage, loader: WindowLoader, group: ProcessGroup, seed: int, watch: Watch = UNWATCHED
    ) -> None:
        self.stage = stage
        self.loader = loader
        self.group = group
        self.seed = seed
        self.curve: Curve = []
        self._frozen_norms = frozen_norms(stage.module)
        self._fused = group.device.type in ("cpu", "cuda")
        self._optimiser = optimizer_of(stage, self._fused)
        self._rates = LearningRates(stage, self._optimiser)
        self._parameters = [parameter for parameter in stage.module.parameters() if parameter.requires_grad]
        self.core_seconds = self._report_at = self._counted_until = 0.0
        self._partial = PartialEpoch()
        self._steering, self._scores = watch
        self._readings: list[Reading] = []
        self._natural: dict[str, Tensor] = {}
        self._weighted = Objective(stage, group.device)
        self.objective: nn.Module = self._weighted
        recipe = stage.recipe
        self.precision = recipe.precision_on(group.device)
        self.fusion = Fusion(recipe.compiles_on(group.device))
        self._average = ExponentialMovingAverage.of(stage)
        self._start_training()
        if group.world_size > 1:
            if recipe.syncs_norms(group.device, stage.schedule.batch_size // group.world_size):
                synchronise_norms(stage.module)
            self.objective = DistributedDataParallel(
                self.objective, find_unused_parameters=True, gradient_as_bucket_view=True, **_OWN_BUFFERS
            )

    def fit(self, job: Job, folder: Folder, callback: Callback, stop_epoch: int | None = None) -> State:
        """Train from the checkpoint in `folder`, if there is one, until the stage ends or something stops it."""
        stage = self.stage
        group = self.group
        epochs = self.stage.schedule.epochs
        callback = callback if group.is_rank_zero else Callback()
        if folder.has(LATEST):
            checkpoint = Checkpoint.load(folder, LATEST)
            self.restore(checkpoint)
        if self.precision == "bf16" and not has_native_bf16(group.device):
            callback.on_message(job, EMULATED_BF16.format(stage.name))
        first_epoch = len(self.curve)
        if first_epoch == stop_epoch and not self._partial.steps:
            return "stopped"
        copies = 3 + bool(self._average) + bool(self._steering)  # The first are the weights and Adam's two moments.
        checkpoint_bytes = copies * sum(parameter.nbytes for parameter in self._parameters)
        with CheckpointSaver(folder, checkpoint_bytes) as saver:
            for epoch in range(first_epoch, epochs):
                self.run_epoch(
                    lambda progress: callback.on_step_end(job, progress), saver if group.is_rank_zero else None
                )
                if self.fusion.failure and epoch == first_epoch:
                    callback.on_message(job, f"The {stage.name} stage runs uncompiled: {self.fusion.failure}")
                # Rank 0 decides and all follow, because a worker that left alone would hang the others.
                state = group.broadcast(
                    self._end_epoch(job, saver, callback, stop_epoch) if group.is_rank_zero else None
                )
                if state == "complete":
                    break
                if state:
                    return state
        self.require_equal_weights()
        for warning in curve_warnings(job.label, stage.name, self.curve):
            callback.on_message(job, warning)
        if group.is_rank_zero:
            may_go_on = job.is_extendable and stage.reads is None
            if may_go_on:
                self.checkpoint().save(folder, LATEST)
            with self.averaged():
                if message := self._backtrack():
                    callback.on_message(job, f"{job.label} {message}")
                self.checkpoint(to_resume=False).save(folder, FINISHED)
            if not may_go_on:
                folder.remove(LATEST)
        return "complete"

    def run_epoch(self, on_step: Callable[[Progress], None], saver: CheckpointSaver | None = None) -> None:
        """Add one epoch's mean losses to the curve. If one is not finite, every worker raises DivergedError."""
        stage = self.stage
        group = self.group
        epoch = len(self.curve)
        partial = self._partial
        steps = stage.schedule.steps_per_epoch
        numbers = range(epoch * steps, (epoch + 1) * steps)
        rng = np.random.default_rng([self.seed, zlib.crc32(stage.name.encode()), epoch, group.rank])
        self._start_training()
        self._counted_until = time.monotonic()
        with seeded(int(rng.integers(2**32)) + partial.steps, group.device):
            for number in numbers[: partial.steps]:  # Drawing the batches again is what restores `rng`.
                self.next_batches(number, rng)
            set_generators(partial.generators if group.is_rank_zero else {}, group.device)
            remaining = numbers[partial.steps :]
            drawn = self.loader.prefetched(lambda number: self.next_batches(number, rng), remaining)
            for number, batches in zip(remaining, drawn, strict=True):
                terms = self.backward(*batches) | {"gradient_norm": self.update(number)}
                values = torch.stack(list(terms.values())).double()
                partial.sums = values if partial.sums is None else partial.sums + values
                partial.steps = partial.steps + 1
                partial.terms = list(terms)
                if self._steering and self._steering.is_due(number + 1):
                    self._steer(number + 1, terms)
                    if self._has_landed:
                        break
                if saver and partial.steps < steps and saver.is_due(ends_epoch=False):
                    self._save_within_epoch(saver)
                if time.monotonic() > self._report_at:
                    self._report_at = time.monotonic() + PROGRESS_SECONDS
                    with self._saving_if_paused(saver):
                        on_step(self._progress(number + 1))
        assert partial.sums is not None
        means = dict(zip(partial.terms, group.all_reduce_mean_(partial.sums / partial.steps).tolist(), strict=True))
        if broken := [name for name, mean in means.items() if not math.isfinite(mean)]:
            raise DivergedError(
                f"The {stage.name} stage diverged in epoch {epoch + 1}: {broken[0]} is not finite. Lower the learning "
                "rate or the largest loss weight."
            )
        self._average_batch_statistics()
        self.curve.append(means | self._steered_so_far() | self._scores_for_curve())
        self._partial = PartialEpoch()
        self._count_time()

    def _steer(self, step: int, terms: Mapping[str, Tensor]) -> None:
        """Rank 0 probes the model, and all workers take the weights that it chooses."""
        assert self._steering is not None
        reading = None
        if self.group.is_rank_zero:
            with (
                suppress(DivergedError),
                self.averaged() if self._steering.is_landing(step) else nullcontext(),
            ):  # The epoch's end then raises it in every worker.
                values = {name: float(term) for name, term in terms.items()}
                reading = self._steering.read(step, self._readings, values)
                if self._steering.is_worth_keeping([*self._readings, reading]):
                    self._natural = tensors_of(self.stage.module)
            self._start_training()
        if reading := self.group.broadcast(reading):
            self._readings.append(reading)
            self._weighted.set_weights(reading.weights)

    def _backtrack(self) -> str | None:
        if self._steering and self._natural and not self._has_landed:
            with suppress(DivergedError):  # Scoring raises it, once no worker waits for this one.
                return backtrack(self.stage.module, self._natural, self._steering.outliers)
        return None

    @property
    def _has_landed(self) -> bool:
        return self._steering is not None and self._steering.has_landed(self._readings)

    def _scores_for_curve(self) -> dict[str, float]:
        epochs_left = self.stage.schedule.epochs - len(self.curve) - 1
        if self._scores is None or epochs_left % math.ceil(self.stage.schedule.epochs / CURVE_POINTS):
            return {}
        scores = {}
        if self.group.is_rank_zero:
            with suppress(DivergedError), self.averaged():
                scores = self._scores()
        return self.group.broadcast(scores)

    def _steered_so_far(self) -> dict[str, float]:
        """Give the latest weights and APD, as the curve has them."""
        if not self._readings:
            return {}
        last = self._readings[-1]
        return {f"{STEERED}{name}": weight for name, weight in last.weights.items()} | {
            "probed_apd": last.measured["apd"]
        }

    def _start_training(self) -> None:
        self.stage.module.train()
        for norm in self._frozen_norms:
            norm.eval()

    def _save_within_epoch(self, saver: CheckpointSaver) -> None:
        self._partial.generators = generators_on(self.group.device)
        self._count_time()
        saver.save(self.checkpoint())

    @contextmanager
    def _saving_if_paused(self, saver: CheckpointSaver | None) -> Iterator[None]:
        try:
            yield
        except PausedError:
            if saver:
                self._save_within_epoch(saver)
                saver.wait()
            raise

    def fast_forward(self) -> None:
        """Go through the rest of the schedule in a few steps, so that a stopped model is scored as a short run.

        Its score would otherwise mostly be the noise of a high learning rate. The checkpoint stays as it was.
        """
        schedule = self.stage.schedule
        done = len(self.curve) * schedule.steps_per_epoch
        count = min(math.ceil(FAST_FORWARD * done), schedule.steps - done)
        rng = np.random.default_rng([self.seed, done, self.group.rank])
        with seeded(int(rng.integers(2**32)), self.group.device):
            for taken, number in enumerate(np.linspace(done, schedule.steps, count, endpoint=False).astype(int), 1):
                terms = self.step(int(number), rng)
                if self._steering and taken % max(FEWEST_STEPS, self._steering.interval // 3) == 0 and taken < count:
                    self._steer(done + taken, terms)
        self._average_batch_statistics()

    def step(self, number: int, rng: np.random.Generator) -> dict[str, Tensor]:
        return self.backward(*self.next_batches(number, rng)) | {"gradient_norm": self.update(number)}

    def next_batches(self, number: int, rng: np.random.Generator) -> list[Batch]:
        """Draw this worker's part of each batch of one step."""
        schedule = self.stage.schedule
        windows = self.group.local_batch_size(schedule.batch_size)
        return [self.loader.next_batch(windows, number / schedule.steps, rng) for _ in range(schedule.accumulate)]

    def backward(self, *batches: Batch) -> dict[str, Tensor]:
        """Leave the global batches' mean gradient on the parameters. Workers' terms average to the global ones."""
        self._optimiser.zero_grad()
        sums: dict[str, Tensor] = {}
        for batch in batches:
            # DDP averages over workers, but their shares of a batch can differ by a window.
            share = len(batch.future) * self.group.world_size / (self.stage.schedule.batch_size * len(batches))
            with self._exchanging_gradients(batch is batches[-1]):
                with self.fusion.active():
                    total, terms = self.objective(batch)
                (share * total).backward()
            for name, value in (terms | {"total": total.detach()}).items():
                sums[name] = sums[name] + share * value if name in sums else share * value
        return sums

    def _exchanging_gradients(self, is_last_batch: bool) -> AbstractContextManager[None]:
        if isinstance(self.objective, DistributedDataParallel) and not is_last_batch:
            return self.objective.no_sync()
        return nullcontext()

    def update(self, number: int) -> Tensor:
        """Apply the gradient as step `number`, and return its norm."""
        self.go_to(number)
        return self.apply_gradient()

    def go_to(self, number: int) -> None:
        """Write a step's learning rate and EMA decay into their tensors."""
        self._rates.go_to(number)
        if self._average:
            self._average.go_to(number)

    def apply_gradient(self) -> Tensor:
        """This and `backward` launch the same operators in every step, as a CUDA graph needs."""
        clip_norm = self.stage.schedule.clip_norm or math.inf
        norm = nn.utils.clip_grad_norm_(self._parameters, clip_norm, foreach=self._fused)
        self._optimiser.step()
        if self._average:
            self._average.update()
        return norm

    def _end_epoch(self, job: Job, saver: CheckpointSaver, callback: Callback, stop_epoch: int | None) -> State | None:
        """Ask the callback whether to stop, and save. Give the state to stop in, or None to go on."""
        schedule = self.stage.schedule
        progress = self._progress(len(self.curve) * schedule.steps_per_epoch)
        callback.on_epoch_end(job, progress)
        if callback.should_stop(job, progress) or progress.epoch == schedule.epochs or self._has_landed:
            return "complete"
        state: State | None = None
        if progress.epoch == stop_epoch:
            state = "stopped"
        elif self.stage.distributed and callback.should_pause(job):
            state = "paused"
        if state or saver.is_due(ends_epoch=True):
            saver.save(self.checkpoint())
        return state

    def _count_time(self) -> None:
        since = self._counted_until
        self._counted_until = time.monotonic()
        self.core_seconds += (self._counted_until - since) * self.group.world_size * torch.get_num_threads()

    def _progress(self, step: int) -> Progress:
        losses = self.curve[-1] if self.curve else {}
        return Progress(self.stage.name, step, self.stage.schedule.steps, len(self.curve), losses)

    def averaged(self) -> AbstractContextManager[None]:
        """Give the module, within this context, the weights that it would be saved with now."""
        return self._average.applied() if self._average else nullcontext()

    def require_equal_weights(self) -> None:
        """Raise unless every worker ended with the same weights, because only rank 0's are kept."""
        if self.group.world_size > 1:
            checksum = zlib.crc32(save(tensors_of(self.stage.module)))
            if len(set(self.group.all_gather(checksum))) > 1:
                raise RunError(
                    f"The workers ended the {self.stage.name} stage with different weights. Its module changes its "
                    "state outside the optimiser; train it with one worker."
                )

    def checkpoint(self, to_resume: bool = True) -> Checkpoint:
        optimiser = self._optimiser.state_dict() if to_resume else {}
        if self.stage.optimizer is None:  # Ours keep nothing in their groups, whose `fused` depends on the device.
            optimiser.pop("param_groups", None)
        weights = self.stage.module.state_dict()
        average = self._average.tensors if self._average and to_resume else {}
        execution = f"{self.precision}, compiled" if self.fusion.compiled else self.precision
        readings = list(map(asdict, self._readings))
        return Checkpoint(
            weights,
            self.curve,
            self.seed,
            optimiser,
            self.core_seconds,
            average,
            execution,
            self._partial,
            readings,
            natural=self._natural if to_resume else {},
        ).snapshot()

    def restore(self, checkpoint: Checkpoint) -> None:
        self.stage.module.load_state_dict(checkpoint.weights)
        steps_done = len(checkpoint.curve) * self.stage.schedule.steps_per_epoch + checkpoint.partial.steps
        self._rates.go_to(max(0, steps_done - 1))
        self._optimiser.load_state_dict(self._optimiser.state_dict() | checkpoint.optimiser)
        self.curve = checkpoint.curve
        self.seed = checkpoint.seed
        self.core_seconds = checkpoint.core_seconds
        self._readings = [Reading(**fields) for fields in checkpoint.steering]
        self._natural = checkpoint.natural
        if self._readings:
            self._weighted.set_weights(self._readings[-1].weights)
        self._partial = checkpoint.partial
        sums = checkpoint.partial.sums
        self._partial.sums = None if sums is None else sums.to(self.group.device)
        if self._average:
            average = checkpoint.average or {name: checkpoint.weights[name] for name in self._average.tensors}
            self._average.tensors |= {name: value.to(self.group.device, copy=True) for name, value in average.items()}

    def _average_batch_statistics(self) -> None:
        averages = self._average.tensors.items() if self._average else ()
        named = (*self.stage.module.named_buffers(), *averages)
        self.group.average_all_([buffer for name, buffer in named if name.endswith(("running_mean", "running_var"))])
