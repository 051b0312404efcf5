"""Running sums by take. Any weighting of the takes gives its metrics: all of them, one action's, or a resample."""

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.evaluation import names
from raymotion.evaluation.classifier import frechet_distance
from raymotion.evaluation.metrics import cumulative_motion_gap

RESAMPLES = 500
TAIL = 0.025

Table = dict[str, dict[str, float]]


class Totals:
    def __init__(self, corpus: Corpus, takes: np.ndarray) -> None:
        """`takes` has the take of each window."""
        present, self._take_of = np.unique(takes, return_inverse=True)
        self._actions = np.array([corpus.takes[take].action for take in present])
        self._sums: dict[str, np.ndarray] = {}
        self._counts: dict[str, np.ndarray] = {}

    def add(self, name: str, windows: np.ndarray, values: Tensor | np.ndarray) -> None:
        values = torch.as_tensor(values).cpu().double().numpy()
        if name not in self._sums:
            self._sums[name] = np.zeros((len(self._actions), *values.shape[1:]))
            self._counts[name] = np.zeros(len(self._actions))
        np.add.at(self._sums[name], self._take_of[windows], values)
        np.add.at(self._counts[name], self._take_of[windows], 1)

    def summary(self, wanted: set[str], factor: float, with_ends: bool) -> tuple[dict[str, float], Table, Table]:
        """The wanted metrics times `factor`: overall, by action, and at the `low` and `high` ends of their intervals.

        The intervals are a percentile bootstrap of takes, because the windows of a take are far from independent.
        """

        def under(weights: np.ndarray) -> dict[str, float]:
            found = self._metrics(weights.astype(float))
            return {name: factor * found[name] for name in names.ALL if name in wanted and name in found}

        takes = len(self._actions)
        overall = under(np.ones(takes))
        ends: Table = {"low": {}, "high": {}}
        if with_ends and takes > 1:
            resampled = list(map(under, np.random.default_rng(0).multinomial(takes, [1 / takes] * takes, RESAMPLES)))
            for name in overall:
                values = [each[name] for each in resampled if name in each]
                ends["low"][name], ends["high"][name] = np.quantile(values, [TAIL, 1 - TAIL]).tolist()
        return overall, {str(action): under(self._actions == action) for action in np.unique(self._actions)}, ends

    def by_take(self, wanted: set[str]) -> dict[str, list[float]]:
        """For the takes with a scored window: the number of `windows`, and each wanted metric."""
        present = [name for name in names.ALL if name in wanted and name in self._sums]
        if not present:
            return {}
        counts = self._counts[present[0]]
        means = {name: (self._sums[name][counts > 0] / counts[counts > 0]).tolist() for name in present}
        return {"windows": counts[counts > 0].tolist(), **means}

    def _metrics(self, weights: np.ndarray) -> dict[str, float]:
        def mean(name: str, weights: np.ndarray = weights) -> np.ndarray:
            return np.tensordot(weights, self._sums[name], 1) / (weights @ self._counts[name])

        def actions_of(name: str) -> list[np.ndarray]:
            each = (weights * (self._actions == action) for action in np.unique(self._actions))
            return [own for own in each if own @ self._counts[name]]

        present = {name for name, counts in self._counts.items() if weights @ counts}
        found = {name: float(mean(name)) for name in present.intersection(names.ALL)}
        for name in present.intersection(names.CLASSIFIED["context"]):
            found[name] = float(np.mean([mean(name, own) for own in actions_of(name)]))
        if "steps" in present:
            shares = actions_of("steps")
            gaps = [cumulative_motion_gap(mean("steps", own), mean("true_step", own)) for own in shares]
            found["cmd"] = float(np.average(gaps, weights=[own @ self._counts["steps"] for own in shares]))
        for name in ("fid", "fid_groups"):
            if f"{name} real mean" in present:
                moments = [(mean(f"{name} {side} mean"), mean(f"{name} {side} moment")) for side in ("real", "made")]
                found[name] = frechet_distance(*moments)
        return found
