"""An exponential moving average of a module's weights and batch statistics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import torch
from torch import nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from raymotion.methods import Stage


class ExponentialMovingAverage:
    def __init__(self, module: nn.Module, span: float, warms_up: bool = True) -> None:
        """The decay is `span / (1 + span)`, so the average lags `span` steps behind the weights."""
        self._live = {name: value for name, value in module.state_dict().items() if value.is_floating_point()}
        self.tensors = {name: value.clone() for name, value in self._live.items()}
        self._span = span
        self._warms_up = warms_up

    @classmethod
    def of(cls, stage: Stage) -> Self | None:
        """Make the average that a stage's recipe asks for, if any. One by `ema_decay` is as torch's AveragedModel."""
        recipe = stage.recipe
        if recipe.ema_decay:
            return cls(stage.module, recipe.ema_decay / (1 - recipe.ema_decay), warms_up=False)
        return cls(stage.module, recipe.averaging * recipe.steps) if recipe.averaging else None

    def update(self, steps_done: int) -> None:
        span = self._span if steps_done > 1 else 0
        if self._warms_up:  # A span of a tenth of the steps so far soon forgets the first weights.
            span = min(span, (steps_done - 1) / 10)
        get_ema_multi_avg_fn(span / (1 + span))(list(self.tensors.values()), list(self._live.values()), steps_done)

    @torch.no_grad()
    def swap(self) -> None:
        """Exchange the module's state and the average."""
        held = {name: value.clone() for name, value in self._live.items()}
        for name, value in self._live.items():
            value.copy_(self.tensors[name])
        self.tensors = held

    @contextmanager
    def applied(self) -> Iterator[None]:
        self.swap()
        try:
            yield
        finally:
            self.swap()
