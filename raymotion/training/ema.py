"""An exponential moving average of a module's weights and batch statistics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import torch
from torch import nn

from raymotion.methods import Stage
from raymotion.runtime import compat


class ExponentialMovingAverage:
    def __init__(self, module: nn.Module, decay: float) -> None:
        self._live = {name: value for name, value in module.state_dict().items() if value.is_floating_point()}
        self.tensors = {name: value.clone() for name, value in self._live.items()}
        self._decay = decay
        self._decay_now = torch.zeros((), device=next(iter(self._live.values())).device)

    @classmethod
    def of(cls, stage: Stage) -> Self | None:
        """Make the average that a stage's recipe asks for, if any. It is as torch's AveragedModel."""
        return cls(stage.module, stage.recipe.ema_decay) if stage.recipe.ema_decay else None

    def go_to(self, step: int) -> None:
        """Set the decay of a step, counted from 0. The first one copies the weights."""
        self._decay_now.fill_(self._decay if step else 0.0)

    @torch.no_grad()
    def update(self) -> None:
        # torch's own update takes the decay as a Python number.
        averages, live = list(self.tensors.values()), list(self._live.values())
        compat.private(compat.TORCH_SUBTRACT_ALL)(averages, live)
        compat.private(compat.TORCH_MULTIPLY_ALL)(averages, self._decay_now)
        compat.private(compat.TORCH_ADD_ALL)(averages, live)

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
