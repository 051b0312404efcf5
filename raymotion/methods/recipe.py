"""The fields that every recipe has."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal, Self, get_args

import torch
from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
)
from torch import Tensor

from raymotion.errors import unknown
from raymotion.limits import MOST_SAMPLES
from raymotion.runtime.devices import has_native_bf16
from raymotion.settings import Settings

Budget = Literal["quick", "standard", "paper"]
"""The size of a model and its schedule: about a minute of one core, up to half an hour, or as published."""

LONG_STAGE_STEPS = 2000
"""From about here, compiling pays for itself. Shorter stages have networks too small to gain from bf16."""
FEW_WINDOWS = 8
_OF_WHOLE_METHOD = ("canonical_heading", "diversity_range", "draws", "min_apd")


def checked_budget(name: str) -> Budget:
    for budget in get_args(Budget):
        if name == budget:
            return budget
    raise unknown("budget", name, get_args(Budget))


class Schedule(Settings):
    """How one stage is optimised.

    Example:
        >>> Schedule(epochs=5, learning_rate=1e-2).steps
    """

    epochs: PositiveInt = 10
    """How many epochs the stage trains for."""
    samples_per_epoch: PositiveInt = 1024
    """Windows drawn in an epoch, rounded up to whole batches."""
    batch_size: PositiveInt = 16
    """Windows in a batch, over all workers together."""
    accumulate: PositiveInt = 1
    """Gradient accumulation: an update takes the mean gradient of this many batches."""
    learning_rate: PositiveFloat = 1e-3
    """The learning rate at its highest."""
    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    """Torch's optimiser of that name. `sgd` has a momentum of 0.9."""
    weight_decay: float = Field(default=0.0, ge=0)
    """Of matrices, but not of biases and norms. It is decoupled in `adamw`, and an L2 penalty in the others."""
    warmup: float = Field(default=0.0, ge=0, le=1)
    """The share of the run over which the learning rate rises from zero."""
    hold: float = Field(default=0.2, ge=0, le=1)
    """The share of the run, with the warm-up, that comes before the decay."""
    decay: Literal["linear", "cosine", "constant"] = "linear"
    """How the learning rate then falls to zero. `constant` keeps it."""
    clip_norm: PositiveFloat | None = None
    """The gradient's norm is clipped to this. Null does not clip."""

    @property
    def windows_per_step(self) -> int:
        return self.batch_size * self.accumulate

    @property
    def steps_per_epoch(self) -> int:
        """A step is one update, from `accumulate` batches."""
        return -(-self.samples_per_epoch // self.windows_per_step)

    @property
    def steps(self) -> int:
        return self.epochs * self.steps_per_epoch

    def rate_at(self, step: int) -> float:
        """Give the learning rate of a step, counted from 0."""
        warmup_steps = self.warmup * self.steps
        if step + 1 < warmup_steps:
            return self.learning_rate * (step + 1) / warmup_steps
        done = step / self.steps
        decay_from = max(self.hold, self.warmup)
        if done <= decay_from or self.decay == "constant":
            return self.learning_rate
        left = (1 - done) / (1 - decay_from)
        if self.decay == "cosine":
            return self.learning_rate * (1 - math.cos(math.pi * left)) / 2
        return self.learning_rate * left


class Recipe(Schedule):
    """A method's hyperparameters. Its own schedule is that of the method's last stage.

    Example:
        >>> class MlpRecipe(Recipe):
        ...     width: int = 128
    """

    canonical_heading: bool = False
    """Turn each window to face one way before the networks see it, and turn the futures back."""
    diversity_range: tuple[PositiveFloat, PositiveFloat] | None = None
    """Train one model for this range of multiples of its diversity weights. `--diversity` then picks one."""
    min_apd: PositiveFloat | None = None
    """The APD to reach, by steering the loss weights, or by choosing the setting in a `diversity_range`."""
    balanced: bool = True
    """Draw a subject, then a take, then a window of it. Otherwise all training windows are equally likely."""
    rotation: float = Field(default=0.0, ge=0, le=180)
    """Training windows are turned about the vertical by up to this many degrees."""
    mirror: float = Field(default=0.0, ge=0, le=1)
    """The chance that a training window's left and right are exchanged."""
    speed: float = Field(default=0.0, ge=0, le=1)
    """A training window's speed is multiplied by a random factor between `exp(−speed)` and `exp(speed)`."""
    jitter: float = Field(default=0.0, ge=0, le=30)
    """Each bone of a training window, and its whole body, turns about a random axis by about this many degrees."""
    ema_decay: float = Field(default=0.0, ge=0, lt=1)
    """Above 0, the model is an EMA of the weights with this decay for each update."""
    draws: int | None = Field(default=None, ge=2, le=MOST_SAMPLES)
    """When sampling, draw this many futures and reduce them by k-means. No paper does, so results say so."""
    precision: Literal["auto", "fp32", "bf16"] = "auto"
    """Of the networks in training. `auto` is bf16 for a long stage, where the hardware has it."""
    compile: Literal["auto", "always", "never"] = "auto"
    """Whether torch.compile fuses GRU updates and pose penalties. `auto` does for a long stage in bf16."""
    sync_norm: Literal["gpu", "always", "never"] = "gpu"
    """When several workers use SyncBatchNorm. `gpu` does on GPUs, if each has fewer than 8 windows of a batch."""

    @field_validator("diversity_range")
    @classmethod
    def _rises(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("give a low multiple and then a higher one, as in [0.25, 4]")
        return ends

    @model_serializer(mode="wrap")
    def _without_inner_copies(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave the whole method's fields out of an earlier stage's recipe."""
        values: dict[str, Any] = dump(self)
        for name in values.keys() & {name for name, value in self if isinstance(value, Recipe)}:
            values[name] = {key: value for key, value in values[name].items() if key not in _OF_WHOLE_METHOD}
        return values

    @property
    def departures(self) -> tuple[str, ...]:
        """What every result must say, because the recipe departs from the named method. Usually nothing."""
        return tuple(name for name, applies in self._departures().items() if applies)

    def _departures(self) -> dict[str, bool]:
        """Map each possible note to whether it applies. A loss term that is switched off is an ablation."""
        values = self.flat()
        departures = {
            "pose penalty": any(value for name, value in values.items() if name.endswith("weights.pose_pull")),
            f"k-means of {self.draws}": bool(self.draws),
        }
        for field, usual in self.field_defaults().items():
            if usual and "weights" in field.split(".")[:-1]:
                term = field.replace("weights.", "").replace(".", " ")
                departures[f"no {term} term"] = values.get(field) == 0
        return departures

    @property
    def is_steered(self) -> bool:
        """Whether training moves the loss weights."""
        return bool(self.min_apd) and not self.diversity_range

    def scaled(self, factors: Mapping[str, float]) -> Self:
        """A copy with some fields multiplied, to three digits."""
        own = self.flat()
        return self.replace({name: float(f"{own[name] * by:.3g}") for name, by in factors.items() if by != 1})

    def precision_on(self, device: torch.device) -> str:
        if self.precision != "auto":
            return self.precision
        return "bf16" if self.steps >= LONG_STAGE_STEPS and has_native_bf16(device) else "fp32"

    @property
    def compiles(self) -> bool:
        return self.compile == "always" or (self.compile == "auto" and self.steps >= LONG_STAGE_STEPS)

    def compiles_on(self, device: torch.device) -> bool:
        """Tell whether to compile on this device. In float32, compiling makes no method's step faster."""
        return self.compiles and (self.compile == "always" or self.precision_on(device) == "bf16")

    def syncs_norms(self, device: torch.device, windows: int) -> bool:
        """Tell whether the workers use SyncBatchNorm.

        `windows` is a worker's part of a batch. Each synchronised layer costs two all-reduces in every step.
        """
        return self.sync_norm == "always" or (
            self.sync_norm == "gpu" and device.type == "cuda" and windows < FEW_WINDOWS
        )

    def autocast(self, like: Tensor) -> AbstractContextManager[object]:
        """Wrap a loss's network calls in this, and leave its distances and lengths outside."""
        if self.precision_on(like.device) == "fp32" or not torch.is_grad_enabled():
            return nullcontext()
        return torch.autocast(like.device.type, torch.bfloat16)
