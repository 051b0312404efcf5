"""Score predictions on a split, one bounded batch of windows at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import evaluation_windows
from raymotion.errors import DivergedError, InputError
from raymotion.evaluation import metrics
from raymotion.evaluation.multimodal import MultimodalFutures
from raymotion.evaluation.protocols import PROTOCOLS, Protocol
from raymotion.nn.flow import FrozenFlow
from raymotion.nn.geometry import TINY
from raymotion.nn.randomness import seeded

DEFAULT_SAMPLES = 50
VALUES_AT_ONCE = 2_000_000
CPU = torch.device("cpu")

_DISPLACEMENT = ("ade", "fde", "ade_median", "fde_median")
_MULTIMODAL = tuple(f"mm{name}" for name in _DISPLACEMENT)
_LIMBS = ("limb_stretch", "limb_jitter")
CORE_METRICS = ("apd", "ade", "fde", "mmade", "mmfde")
METRICS = tuple(
    dict.fromkeys(
        (*CORE_METRICS, *_DISPLACEMENT, *_MULTIMODAL, "apde", "cmd", *_LIMBS, "nll", "apd_lower", "apd_upper")
    )
)

Predict = Callable[[Tensor, slice], Tensor]
"""Takes histories `[B, H, J, 3]` and their rows among the split's windows, and gives `[B, K, T, J, 3]`."""


@dataclass(frozen=True)
class Scores:
    windows: int
    """How many windows the protocol's averages divide by."""
    samples: int
    protocol: str
    split: str
    metrics: dict[str, float]
    """A metric that this data cannot give is absent: `apde`, for one, when no window has a neighbour."""


class Evaluator:
    def __init__(
        self, corpus: Corpus, split: Split, protocol: Protocol = PROTOCOLS["dlow"], device: torch.device = CPU
    ) -> None:
        self.corpus, self.split, self.protocol, self.device = corpus, split, protocol, device
        self.windows = evaluation_windows(corpus, split)
        self._multimodal = MultimodalFutures(corpus, self.windows, protocol.rescales, device)
        self._bone_matrix = torch.from_numpy(corpus.spec.skeleton.bone_matrix()).to(device)

    @torch.no_grad()
    def score(
        self,
        predict: Predict,
        samples: int = DEFAULT_SAMPLES,
        wanted: Collection[str] = METRICS,
        seed: int = 0,
        pose_prior: FrozenFlow | None = None,
    ) -> Scores:
        """`nll` needs `pose_prior`. Predictions that are not finite raise DivergedError."""
        spec, protocol = self.corpus.spec, self.protocol
        size = max(1, VALUES_AT_ONCE // (samples * spec.horizon * spec.joints * 3))
        actions = self.windows.actions(self.corpus)
        totals = _Totals()
        with seeded(seed, self.device):
            for start in range(0, len(self.windows), size):
                rows = slice(start, min(start + size, len(self.windows)))
                clips = torch.from_numpy(self.corpus.clips(self.windows.start[rows], spec.window)).to(self.device)
                history, future = clips.split([spec.history, spec.horizon], dim=1)
                predictions = _checked(predict(history, rows), (len(future), samples, *future.shape[1:]), rows)
                values = self._per_window(predictions, future, set(wanted), pose_prior)
                for row, window in enumerate(range(rows.start, rows.stop)):
                    own = {name: value[row] for name, value in values.items()}
                    if self._add_multimodal(own, window, predictions[row], future[row], set(wanted)):
                        totals.add(own, actions[window])
        if not totals.windows:
            raise InputError(f"No {self.split} window has a neighbour, so {protocol.name} scores none. Use dlow.")
        divisor = len(self.windows) if protocol.divides_by_all else totals.windows
        means = totals.means()
        found = {name: means[name] * totals.windows / divisor for name in METRICS if name in wanted and name in means}
        if broken := [name for name, value in found.items() if not math.isfinite(value)]:
            raise DivergedError(f"The predictions are so large that {broken[0]} is not finite.")
        return Scores(divisor, samples, protocol.name, self.split, found)

    def _per_window(
        self, predictions: Tensor, future: Tensor, wanted: set[str], pose_prior: FrozenFlow | None
    ) -> dict[str, Tensor]:
        values = {}
        if wanted & {"apd", "apde"}:
            values["apd"] = metrics.apd(predictions)
        for part, joints in self.corpus.spec.skeleton.parts.items():
            if f"apd_{part}" in wanted:
                values[f"apd_{part}"] = metrics.apd(predictions.flatten(-2) @ self._selector(joints))
        if wanted.intersection(_DISPLACEMENT):
            values |= metrics.displacement(predictions, future)
        if wanted & {*_LIMBS, "nll"}:
            bones, lengths = metrics.bones_of(predictions, self._bone_matrix)
            values |= metrics.limb_errors(lengths, metrics.bones_of(future, self._bone_matrix)[1])
            if "nll" in wanted and pose_prior is not None:
                values["nll"] = pose_prior(bones.div_(lengths.clamp_min(TINY))).mean((1, 2))
        if "cmd" in wanted:
            values["steps"] = metrics.joint_steps(predictions).mean(1)
            values["true_step"] = metrics.joint_steps(future).mean(1)
        return values

    def _selector(self, joints: tuple[int, ...]) -> Tensor:
        """Picks the coordinates of `joints` from a flattened pose, faster than indexing does."""
        identity = torch.eye(3 * self.corpus.spec.joints, device=self.device)
        return identity[:, [3 * joint + axis for joint in joints for axis in range(3)]]

    def _add_multimodal(
        self, values: dict[str, Tensor], window: int, samples: Tensor, future: Tensor, wanted: set[str]
    ) -> bool:
        """Add the metrics that need this window's neighbours, and say whether the protocol scores it."""
        if not (self.protocol.drops_lonely or wanted & {*_MULTIMODAL, "apde"}):
            return True
        members = self._multimodal.members(window)
        if wanted.intersection(_MULTIMODAL):
            values |= metrics.multimodal_displacement(samples, future, self._multimodal.chunks(window, members))
        if "apde" in wanted and len(members) > 1:
            values["apde"] = (values["apd"] - self._multimodal.spread(window, members)).abs()
        return len(members) > 1 or not self.protocol.drops_lonely


class _Totals:
    """Running sums by action, so that nothing is kept per window."""

    def __init__(self) -> None:
        self.windows = 0
        self._sums: dict[str, dict[str, Tensor]] = defaultdict(dict)
        self._counts: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))

    def add(self, values: dict[str, Tensor], action: np.str_) -> None:
        self.windows += 1
        for name, value in values.items():
            self._sums[name][action] = self._sums[name].get(action, 0) + value.double()
            self._counts[name][action] += 1

    def means(self) -> dict[str, float]:
        means = {
            name: float(sum(sums.values())) / sum(self._counts[name].values())
            for name, sums in self._sums.items()
            if name in METRICS
        }
        if "steps" in self._sums:
            # The gap is homogeneous, so on an action's sums it already carries that action's weight.
            steps, true_step = self._sums["steps"], self._sums["true_step"]
            gaps = [metrics.cumulative_motion_gap(steps[action], true_step[action]) for action in steps]
            means["cmd"] = float(sum(gaps)) / self.windows
        return means


def _checked(predictions: Tensor, shape: tuple[int, ...], rows: slice) -> Tensor:
    if predictions.shape != shape:
        raise InputError(f"The predictions have shape {tuple(predictions.shape)}. Expected [B, K, T, J, 3] = {shape}.")
    finite = predictions.sum((1, 2, 3, 4)).isfinite()
    if not finite.all():
        raise DivergedError(f"The predictions for window {rows.start + int(finite.int().argmin())} are not finite.")
    return predictions.float()
