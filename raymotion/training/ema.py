"""An exponential moving average of a module's weights and batch statistics."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn
from torch.optim.swa_utils import get_ema_multi_avg_fn


class ExponentialMovingAverage:
    def __init__(self, module: nn.Module, span: float) -> None:
        """The decay is `span / (1 + span)`, so the average lags `span` steps behind the weights."""
        self._live = {name: value for name, value in module.state_dict().items() if value.is_floating_point()}
        self.tensors = {name: value.clone() for name, value in self._live.items()}
        self._span = span

    def update(self, steps_done: int) -> None:
        # Early on the span is a tenth of the steps so far, so that the initial weights are soon forgotten.
        span = min(self._span, (steps_done - 1) / 10)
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
