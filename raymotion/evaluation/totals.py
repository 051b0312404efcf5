"""What a pass over the windows measures in each batch, and its totals by window, take and action."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.evaluation.batches import Predicted
from raymotion.evaluation.classified import SetAside
from raymotion.evaluation.metrics import METRICS, Metric, Values
from raymotion.evaluation.names import parse_metric
from raymotion.evaluation.quality import Examples
from raymotion.evaluation.reductions import VALUE, Means

RESAMPLES = 500
MOST_VALUES_WAITING = 1 << 22
TAIL = 0.025


class Totals:
    def __init__(self, corpus: Corpus, takes: np.ndarray) -> None:
        """`takes` has the take of each window."""
        present, self._take_of = np.unique(takes, return_inverse=True)
        self._actions = np.array([corpus.takes[take].action for take in present])
        self._summed: dict[str, dict[str, np.ndarray]] = {}
        self._counts: dict[str, np.ndarray] = {}
        self._waiting: dict[tuple[str, str], list[tuple[np.ndarray, Tensor]]] = {}
        self._values_waiting = 0
        self.factor = 1.0
        """Multiplies every score, for a protocol that divides by more windows than it scores."""

    def add(self, metric: str, windows: np.ndarray, values: Values) -> None:
        """The values stay on their device until a total is read, or until they are many."""
        takes = self._take_of[windows]
        for name, tensor in values.items() if isinstance(values, Mapping) else [(VALUE, values)]:
            self._waiting.setdefault((metric, name), []).append((takes, tensor))
            self._values_waiting += tensor.numel()
        np.add.at(self._counts.setdefault(metric, np.zeros(len(self._actions))), takes, 1)
        if self._values_waiting > MOST_VALUES_WAITING:
            self._sum_waiting()

    @property
    def _sums(self) -> dict[str, dict[str, np.ndarray]]:
        self._sum_waiting()
        return self._summed

    def _sum_waiting(self) -> None:
        """Bring all the waiting values to the host in one copy, and add them to their takes' sums."""
        if not self._waiting:
            return
        joined = [torch.cat([tensor for _, tensor in parts]) for parts in self._waiting.values()]
        device = next((tensor.device for tensor in joined if not tensor.is_cpu), joined[0].device)
        flat = torch.cat([tensor.flatten().to(device) for tensor in joined]).cpu().double()
        pieces = flat.split([tensor.numel() for tensor in joined])
        for ((metric, name), parts), tensor, piece in zip(self._waiting.items(), joined, pieces, strict=True):
            sums = self._summed.setdefault(metric, {})
            if name not in sums:
                sums[name] = np.zeros((len(self._actions), *tensor.shape[1:]))
            np.add.at(sums[name], np.concatenate([takes for takes, _ in parts]), piece.view(tensor.shape).numpy())
        self._waiting, self._values_waiting = {}, 0

    def overall(self) -> dict[str, float]:
        return self._scores(np.ones(len(self._actions)))

    def by_action(self) -> dict[str, dict[str, float]]:
        return {str(action): self._scores(self._actions == action) for action in np.unique(self._actions)}

    def intervals(self) -> dict[str, tuple[float, float]]:
        """Bootstrap 95% intervals over the takes, because the windows of a take are far from independent."""
        takes = len(self._actions)
        if takes < 2:
            return {}
        resamples = np.random.default_rng(0).multinomial(takes, [1 / takes] * takes, RESAMPLES)
        resampled = [self._scores(weights) for weights in resamples]
        intervals = {}
        for name in self.overall():
            values = [scores[name] for scores in resampled if name in scores]
            low, high = np.quantile(values, [TAIL, 1 - TAIL]).tolist()
            intervals[name] = low, high
        return intervals

    def by_take(self, wanted: Collection[str]) -> dict[str, list[float]]:
        """Give the number of `windows` and each wanted metric, for the takes with a scored window."""
        present = [name for name in wanted if name in self._sums]
        if not present:
            return {}
        counts = self._counts[present[0]]
        scored = counts > 0
        means = {name: (self._sums[name][VALUE][scored] / counts[scored]).tolist() for name in present}
        return {"windows": counts[scored].tolist(), **means}

    def means(self, metric: str) -> Means | None:
        """Give a metric's values over all the takes, if it has any."""
        if metric not in self._sums:
            return None
        return Means(self._sums[metric], self._counts[metric], self._actions, np.ones(len(self._actions)))

    def _scores(self, weights: np.ndarray) -> dict[str, float]:
        scores = {}
        for name in {**METRICS, **self._sums}:  # In the table's order.
            if name in self._sums:
                means = Means(self._sums[name], self._counts[name], self._actions, weights.astype(float))
                if means.windows:
                    scores[name] = self.factor * parse_metric(name).metric.reduce(means)
        return scores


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
