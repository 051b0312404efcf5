"""Score predictions on a split, one bounded batch of windows at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple
from typing import Protocol as Interface

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, evaluation_windows
from raymotion.errors import DivergedError, InputError
from raymotion.evaluation import metrics, names, per_window, quality
from raymotion.evaluation.classified import SetAside, classified
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.evaluation.multimodal import MultimodalFutures
from raymotion.evaluation.outliers import real_poses
from raymotion.evaluation.per_window import Judges
from raymotion.evaluation.protocols import PROTOCOLS, Protocol
from raymotion.evaluation.totals import Table, Totals
from raymotion.nn.geometry.kinematics import positions_of
from raymotion.runtime.seeds import seeded
from raymotion.runtime.threads import side_by_side

DEFAULT_SAMPLES = 50
VALUES_AT_ONCE = 2_000_000
CPU = torch.device("cpu")
NO_JUDGES = Judges()


@dataclass(frozen=True)
class Predictor:
    predict: Callable[[Tensor, slice], Tensor]
    """Takes histories `[B, H, J, 3]` and their rows among the split's windows, and gives `[B, K, T, J, 3]`."""
    samples: int
    rotations: bool = False
    """It takes and gives quaternions, `[..., R, 4]`."""
    posterior: Callable[[Tensor, Tensor], dict[str, Tensor]] | None = None
    """Gives `recon_error` and `recon_kl` for histories and their true futures."""


@dataclass(frozen=True)
class Scores:
    windows: int
    """How many windows the protocol's averages divide by."""
    samples: int
    protocol: str
    split: str
    metrics: dict[str, float]
    """A metric that this data or model cannot give is absent."""
    by_action: dict[str, dict[str, float]] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    judges: dict[str, str] = field(default_factory=dict)
    by_take: dict[str, list[float]] = field(default_factory=dict)
    """The number of `windows` in each take, and its core metrics. Paired comparisons need them."""


class Display(Interface):
    """Where an evaluation shows its progress."""

    def update(self, key: object, label: str, done: int, total: int | None) -> None: ...
    def remove(self, key: object) -> None: ...
    def say(self, line: str) -> None: ...


@dataclass(frozen=True)
class Predicted:
    windows: np.ndarray
    history: Tensor
    future: Tensor
    predictions: Tensor
    values: dict[str, Tensor]


Listener = Callable[[Predicted], None]
"""Gets each batch of all K samples, with its per-window values."""


class _Measured(NamedTuple):
    batch: Predicted
    """With the values that are the same under every protocol."""
    kept: np.ndarray
    """Which of its windows the protocol scores."""
    values: dict[str, tuple[np.ndarray, Tensor]]
    """For each metric, the windows that have it, and its values."""


class Evaluator:
    def __init__(
        self,
        corpus: Corpus,
        split: Split,
        protocol: Protocol = PROTOCOLS["dlow"],
        device: torch.device = CPU,
        windows: Windows | None = None,
    ) -> None:
        self.corpus, self.split, self.protocol, self.device = corpus, split, protocol, device
        self.windows = evaluation_windows(corpus, split) if windows is None else windows
        self._actions = torch.from_numpy(np.searchsorted(corpus.actions, self.windows.actions(corpus))).to(device)

    @cached_property
    def _multimodal(self) -> MultimodalFutures:
        return MultimodalFutures(self.corpus, self.windows, self.protocol.rescales, self.device)

    def score(
        self,
        predictor: Predictor,
        wanted: Collection[str] = names.STANDARD,
        seed: int = 0,
        judges: Judges = NO_JUDGES,
        details: bool = False,
        display: Display | None = None,
        listeners: Sequence[Listener] = (),
    ) -> Scores:
        """`details` adds the actions and the intervals. Predictions that are not finite raise DivergedError."""
        requests = {name: names.parse_metric(name) for name in wanted}
        counts = {request.samples or predictor.samples for request in requests.values()}
        if max(counts, default=0) > predictor.samples:
            raise InputError(f"A metric at k={max(counts)} needs that many futures. Raise --samples.")
        found: dict[str, float] = {}
        by_action: Table = {}
        intervals: dict[str, tuple[float, float]] = {}
        divisor, by_take = len(self.windows), {}
        for count in sorted(counts):
            own = {
                name: request for name, request in requests.items() if (request.samples or predictor.samples) == count
            }
            plain = {request.metric for request in own.values()}
            listening = listeners if count == predictor.samples else ()
            totals, scored = self._total(predictor, count, plain, seed, judges, display, listening)
            by_take = totals.by_take(plain.intersection(names.CORE))
            divisor = self.protocol.divisor(scored, len(self.windows))
            with_ends = details or any(request.end for request in own.values())
            overall, actions, ends = totals.summary(plain, scored / divisor, with_ends)
            lookup = {action.lower(): values for action, values in actions.items()}
            for name, (metric, _, action, end) in own.items():
                source = ends[end] if end else overall if action is None else lookup.get(action, {})
                if metric in source:
                    found[name] = source[metric]
            if details:
                by_action, intervals = actions, {name: (low, ends["high"][name]) for name, low in ends["low"].items()}
        if broken := [name for name, value in found.items() if not math.isfinite(value)]:
            raise DivergedError(f"The predictions are so large that {broken[0]} is not finite.")
        protocol, identities = self.protocol.name, dict(judges.identities)
        return Scores(
            divisor, predictor.samples, protocol, self.split, found, by_action, intervals, identities, by_take
        )

    def _total(
        self,
        predictor: Predictor,
        count: int,
        wanted: set[str],
        seed: int,
        judges: Judges,
        display: Display | None,
        listeners: Sequence[Listener],
    ) -> tuple[Totals, int]:
        """The sums over the first `count` samples, and the number of windows that the protocol scored."""
        totals, scored, aside = Totals(self.corpus, self.windows.take), 0, SetAside()
        thinning = math.ceil(len(self.windows) / quality.MOST_WINDOWS)
        examples: list[tuple[np.ndarray, Tensor, Tensor]] = []

        def show(phase: str, done: int, total: int = len(self.windows)) -> None:
            if display:
                display.update(self, f"  {phase}", done, total) if done < total else display.remove(self)

        with seeded(seed, self.device), torch.no_grad():
            batches = self.batches(predictor, count, wanted)
            for batch, kept, values in side_by_side(partial(self._measure, wanted, judges), batches, self.device):
                history, future, predictions = batch.history, batch.future, batch.predictions
                scored += int(kept.sum())
                for name, (windows, value) in values.items():
                    totals.add(name, windows, value)
                for listener in listeners:
                    listener(batch)
                if judges.classifier and kept.any():
                    aside.add(batch.windows[kept], history[kept], future[kept], predictions[kept])
                if "quality" in wanted and (rows := np.flatnonzero(kept & (batch.windows % thinning == 0))).size:
                    # Each window offers another of its samples, so that all K are represented.
                    pair = future[rows], predictions[rows, batch.windows[rows] // thinning % predictions.shape[1]]
                    real, made = (quality.traits(history[rows, -1], motion) for motion in pair)
                    examples.append((batch.windows[rows], real, made))
                show("Sampling and scoring windows", batch.windows[-1] + 1)
        if not scored:
            raise InputError(f"No {self.split} window has a neighbour, so {self.protocol.name} scores none. Use dlow.")
        if display and (judges.classifier or examples) and (core := wanted.intersection(names.CORE)):
            known = totals.summary(core, scored / self.protocol.divisor(scored, len(self.windows)), False)[0]
            display.say(f"Core metrics: {', '.join(f'{name} {value:.4f}' for name, value in known.items())}")
        if judges.classifier:
            classify = partial(self._classify, judges.classifier())
            for windows, found in side_by_side(classify, aside.batches(self.device), self.device):
                for name, value in found.items():
                    totals.add(name, windows, value)
                show("Classifying actions", windows[-1] + 1)
        if sum(len(windows) for windows, _, _ in examples) > 1:
            show("Telling real futures from generated ones", 0, 1)
            numbers, reals, mades = zip(*examples, strict=True)
            windows, real, made = np.concatenate(numbers), torch.cat(reals), torch.cat(mades)
            totals.add("quality", windows, quality.error_rates(real, made, self.windows.take[windows]))
        show("", 1, 1)
        return totals, scored

    def _classify(
        self, classifier: ActionClassifier, batch: tuple[np.ndarray, Tensor, Tensor]
    ) -> tuple[np.ndarray, dict[str, Tensor]]:
        windows, past, futures = batch
        return windows, classified(classifier, past, futures, self._actions[windows])

    def batches(self, predictor: Predictor, count: int, wanted: set[str]) -> Iterator[Predicted]:
        corpus, spec = self.corpus, self.corpus.spec

        def clips(rows: slice, rotations: bool) -> list[Tensor]:
            frames = torch.from_numpy(corpus.clips(self.windows.start[rows], spec.window, rotations))
            return frames.to(self.device).split([spec.history, spec.horizon], dim=1)

        size = max(1, VALUES_AT_ONCE // (predictor.samples * spec.horizon * spec.joints * 3))
        for start in range(0, len(self.windows), size):
            rows = slice(start, min(start + size, len(self.windows)))
            history, future = clips(rows, rotations=False)
            given, truth = clips(rows, rotations=True) if predictor.rotations else (history, future)
            shape = (len(truth), predictor.samples, *truth.shape[1:])
            predictions = _checked(predictor.predict(given, rows), shape, rows)[:, :count]
            values: dict[str, Tensor] = {}
            if predictor.posterior and wanted.intersection(names.POSTERIOR):
                with seeded(start, self.device):  # So that asking for these does not change the samples.
                    values |= predictor.posterior(given, truth)
            if predictor.rotations and spec.rig:
                if wanted.intersection(names.EULER):
                    values |= metrics.euler_errors(predictions, truth, per_window.euler_frames(spec))
                predictions = positions_of(predictions, spec.rig)
            yield Predicted(np.arange(rows.start, rows.stop), history, future, predictions, values)

    @torch.no_grad()
    def _measure(self, wanted: set[str], judges: Judges, batch: Predicted) -> _Measured:
        values, future, predictions = dict(batch.values), batch.future, batch.predictions
        if "pose_outliers" in wanted and (real := real_poses(self.corpus)):
            values["pose_outliers"] = real.outlier_percentages(predictions, batch.windows)
        if _all_equal(predictions):  # As a deterministic model's are. The other metrics are then those of one sample.
            batch = replace(batch, predictions=(predictions := predictions[:, :1]))
        values |= per_window.geometric(predictions, future, self.corpus.spec, wanted, judges)
        return self.apply_protocol(wanted, replace(batch, values=values))

    def apply_protocol(self, wanted: set[str], batch: Predicted) -> _Measured:
        """Add the multimodal metrics, and leave out the windows that the protocol does not score."""
        values, future, predictions = batch.values, batch.future, batch.predictions
        kept, found = np.ones(len(batch.windows), dtype=bool), defaultdict[str, dict[int, Tensor]](dict)
        needs_neighbours = self.protocol.drops_lonely or wanted & {*names.MULTIMODAL, "apde"}
        for row, window in enumerate(batch.windows if needs_neighbours else ()):
            members = self._multimodal.members(window)
            kept[row] = len(members) > 1 or not self.protocol.drops_lonely
            if kept[row] and wanted.intersection(names.MULTIMODAL):
                others, centre = self._multimodal.chunks(window, members[members != window]), self._multimodal.centre
                samples, own = (motion[row].flatten(-2) - centre for motion in (predictions, future))
                medians = bool(wanted & {"mmade_median", "mmfde_median"})
                for name, value in metrics.multimodal_displacement(samples, own, others, medians).items():
                    found[name][window] = value
            if "apde" in wanted and len(members) > 1:
                found["apde"][window] = (values["apd"][row] - self._multimodal.spread(window)).abs()
        by_name = {name: (batch.windows[kept], value.cpu()[kept]) for name, value in values.items()}
        by_name |= {name: (np.array(list(own)), torch.stack(list(own.values()))) for name, own in found.items()}
        return _Measured(batch, kept, by_name)


def _all_equal(predictions: Tensor) -> bool:
    return not predictions.stride(1) or all(torch.equal(predictions[:, 0], each) for each in predictions.unbind(1)[1:])


def _checked(predictions: Tensor, shape: tuple[int, ...], rows: slice) -> Tensor:
    if predictions.shape != shape:
        raise InputError(f"The predictions have shape {tuple(predictions.shape)}. Expected [B, K, T, J, ·] = {shape}.")
    finite = (predictions if predictions.stride(1) else predictions[:, :1]).sum((1, 2, 3, 4)).isfinite()
    if not finite.all():
        raise DivergedError(f"The predictions for window {rows.start + int(finite.int().argmin())} are not finite.")
    return predictions.float()
