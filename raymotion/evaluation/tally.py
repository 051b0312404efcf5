"""What a pass over the windows measures in each batch, and gathers for each place of a range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raymotion.evaluation.batches import Predicted
from raymotion.evaluation.classified import SetAside
from raymotion.evaluation.metrics import Metric, Values
from raymotion.evaluation.quality import Examples
from raymotion.evaluation.totals import Totals


@dataclass(frozen=True)
class Measured:
    """A batch, and the values of the metrics that read it whole. These are the same under every protocol."""

    batch: Predicted
    values: dict[str, Values]


Listener = Callable[[Measured], None]
"""Gets each batch of all K samples."""


@dataclass(frozen=True)
class Counted:
    """What a batch adds to the totals under one protocol."""

    kept: np.ndarray
    """Which of its windows the protocol scores."""
    values: dict[str, tuple[np.ndarray, Values]]
    """For each metric, the windows that have it, and their values."""


@dataclass
class Tally:
    metrics: Sequence[Metric[Any]]
    listeners: Sequence[Listener]
    totals: Totals
    aside: SetAside | None
    examples: Examples | None
    scored: int = 0

    def add(self, measured: Measured, counted: Counted) -> None:
        batch = measured.batch
        kept = counted.kept
        self.scored += int(kept.sum())
        for name, (windows, values) in counted.values.items():
            self.totals.add(name, windows, values)
        for listener in self.listeners:
            listener(measured)
        for collector in (self.aside, self.examples):
            if collector and kept.any():
                collector.add(batch.windows[kept], batch.history[kept], batch.future[kept], batch.samples()[kept])
