"""An exponential moving average of a module's weights and batch statistics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import torch
from torch import nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from raymotion.methods import Stage


class ExponentialMovingAverage:
    def __init__(self, module: nn.Module, decay: float) -> None:
        self._live = {name: value for name, value in module.state_dict().items() if value.is_floating_point()}
        self.tensors = {name: value.clone() for name, value in self._live.items()}
        self._decay = decay

    @classmethod
    def of(cls, stage: Stage) -> Self | None:
        """Make the average that a stage's recipe asks for, if any. It is as torch's AveragedModel."""
        return cls(stage.module, stage.recipe.ema_decay) if stage.recipe.ema_decay else None

    def update(self, steps_done: int) -> None:
        average = get_ema_multi_avg_fn(self._decay if steps_done > 1 else 0)
        average(list(self.tensors.values()), list(self._live.values()), steps_done)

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
