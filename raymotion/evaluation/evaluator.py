"""Score predictions on a split, one bounded batch of windows at a time."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from typing import Protocol as Interface

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus, Split
from raymotion.data.frames import on_device
from raymotion.data.windows import Windows, evaluation_windows
from raymotion.errors import DivergedError, InputError
from raymotion.evaluation.batches import Classifiers, Neighbourhood, Predicted
from raymotion.evaluation.classified import Classified, SetAside
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.evaluation.metrics import COMPARED, STANDARD, Metric, Values
from raymotion.evaluation.multimodal import MultimodalFutures
from raymotion.evaluation.names import Wanted, parse_metric
from raymotion.evaluation.outliers import FLOOR, RealPoses, real_poses
from raymotion.evaluation.predictor import Predictor, first_samples
from raymotion.evaluation.protocols import PROTOCOLS, Protocol
from raymotion.evaluation.quality import Examples
from raymotion.evaluation.reliability import Bin, reliability_curve
from raymotion.evaluation.totals import Counted, Listener, Measured, Tally, Totals
from raymotion.nn.geometry import positions_of
from raymotion.runtime.process import side_by_side
from raymotion.runtime.seeds import seeded

VALUES_AT_ONCE = 2_000_000
CPU = torch.device("cpu")
NO_CLASSIFIERS = Classifiers()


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
    """A hash of each classifier and pose prior behind the metrics."""
    by_take: dict[str, list[float]] = field(default_factory=dict)
    """The number of `windows` in each take, and its core metrics. Paired comparisons need them."""
    reliability: list[Bin] = field(default_factory=list)
    """With `calibration_error`: how often the futures of each probability were the nearest."""


class Display(Interface):
    """Where an evaluation shows its progress."""

    def update(self, key: object, label: str, done: int, total: int | None) -> None: ...
    def remove(self, key: object) -> None: ...
    def log(self, line: str) -> None: ...


class Evaluator:
    def __init__(
        self,
        corpus: Corpus,
        split: Split,
        protocol: Protocol = PROTOCOLS["dlow"],
        device: torch.device = CPU,
        windows: Windows | None = None,
        outlier_floor: float = FLOOR,
    ) -> None:
        self._outlier_floor = outlier_floor
        self.corpus = corpus
        self.split = split
        self.protocol = protocol
        self.device = device
        self.windows = evaluation_windows(corpus, split) if windows is None else windows
        self._actions = torch.from_numpy(np.searchsorted(corpus.actions, self.windows.actions(corpus))).to(device)

    def on(self, windows: Windows) -> "Evaluator":
        """Make an evaluator like this one for some of its windows."""
        return Evaluator(self.corpus, self.split, self.protocol, self.device, windows, self._outlier_floor)

    def plain(self, most: int) -> "Evaluator":
        """Make a `dlow` evaluator for at `most` evenly spaced windows, of those that this protocol scores.

        Its APD and errors, times `protocol_factor`, estimate this one's.
        """
        rows = self._scored_rows
        rows = rows[np.unique(np.linspace(0, len(rows), 2 * most + 1)[1::2].astype(int))]
        return Evaluator(
            self.corpus, self.split, PROTOCOLS["dlow"], self.device, self.windows[rows], self._outlier_floor
        )

    @property
    def protocol_factor(self) -> float:
        return len(self._scored_rows) / self.protocol.divisor(len(self._scored_rows), len(self.windows))

    @cached_property
    def _scored_rows(self) -> np.ndarray:
        rows = np.arange(len(self.windows))
        if self.protocol.drops_lonely:
            rows = rows[[len(self._multimodal.members(row)) > 1 for row in rows.tolist()]]
        if not len(rows):
            raise self._nothing_scored()
        return rows

    def _nothing_scored(self) -> InputError:
        return InputError(f"No {self.split} window has a neighbour, so {self.protocol.name} scores none. Use dlow.")

    @property
    def real_poses(self) -> RealPoses | None:
        return real_poses(self.corpus, self._outlier_floor)

    @cached_property
    def _multimodal(self) -> MultimodalFutures:
        return MultimodalFutures(self.corpus, self.windows, self.protocol.rescales, self.device)

    def score(
        self,
        predictor: Predictor,
        wanted: Collection[str] = STANDARD,
        seed: int = 0,
        classifiers: Classifiers = NO_CLASSIFIERS,
        details: bool = False,
        display: Display | None = None,
        listeners: Sequence[Listener] = (),
    ) -> Scores:
        """Sample and score, in one pass for each number of samples. `details` adds the actions and the intervals."""
        (scores,) = self.score_settings(predictor, [wanted], [listeners], seed, classifiers, details, display)
        return scores

    def score_settings(
        self,
        predictor: Predictor,
        wanted: Sequence[Collection[str]],
        listeners: Sequence[Sequence[Listener]],
        seed: int = 0,
        classifiers: Classifiers = NO_CLASSIFIERS,
        details: bool = False,
        display: Display | None = None,
    ) -> list[Scores]:
        """Like `score`, for a predictor that gives a `Pool`. Each of its picks has its own metrics and listeners."""
        by_count: dict[int, list[dict[str, Wanted]]] = {}
        for setting, names in enumerate(wanted):
            for name in names:
                request = parse_metric(name)
                requests = by_count.setdefault(request.samples or predictor.samples, [{} for _ in wanted])
                requests[setting][name] = request
        if max(by_count, default=0) > predictor.samples:
            raise InputError(f"A metric at k={max(by_count)} needs that many futures. Raise --samples.")

        found = [Scores(len(self.windows), predictor.samples, self.protocol.name, self.split, {}) for _ in wanted]
        for count, requests in sorted(by_count.items()):
            has_all_samples = count == predictor.samples
            tallies = [
                self._tally(own, classifiers, listening if has_all_samples else ())
                for own, listening in zip(requests, listeners, strict=True)
            ]
            self._one_pass(predictor, count, tallies, seed, classifiers, display)
            for setting, tally in enumerate(tallies):
                divisor = self._finish(tally, classifiers, display)
                _answer(requests[setting], tally.totals, details, found[setting])
                found[setting] = replace(found[setting], windows=divisor)
                if has_all_samples:
                    bins = tally.totals.means("calibration_error")
                    curve = reliability_curve(bins) if bins else []
                    found[setting] = replace(found[setting], by_take=tally.totals.by_take(COMPARED), reliability=curve)
        if broken := [name for scores in found for name, value in scores.metrics.items() if not math.isfinite(value)]:
            raise DivergedError(f"The predictions are so large that {broken[0]} is not finite.")
        return [replace(scores, judges=dict(classifiers.identities)) for scores in found]

    def batches(self, predictor: Predictor, count: int, with_posterior: bool = False) -> Iterator[list[Predicted]]:
        """Predict a bounded batch of windows at a time, and give each setting's first `count` samples."""
        spec = self.corpus.spec
        size = max(1, VALUES_AT_ONCE // (predictor.samples * spec.horizon * spec.joints * 3))
        for start in range(0, len(self.windows), size):
            rows = slice(start, min(start + size, len(self.windows)))
            history, future = self._clips(rows, rotations=False)
            given, truth = self._clips(rows, rotations=True) if predictor.rotations else (history, future)
            predictions, picks = first_samples(predictor.predict(given, rows), count)
            posterior = {}
            if predictor.posterior and with_posterior:
                with seeded(start, self.device):  # So that asking for these does not change the samples.
                    posterior = predictor.posterior(given, truth)
            rotations = None
            if predictor.rotations and spec.rig:
                rotations = predictions, truth
                predictions = positions_of(predictions, spec.rig)
            batch = Predicted(
                spec=spec,
                windows=np.arange(rows.start, rows.stop),
                history=history,
                future=future,
                predictions=predictions,
                root=self._root(rows),
                rotations=rotations,
                posterior=posterior,
            )
            yield [replace(batch, picked=pick.samples, probabilities=pick.probabilities) for pick in picks]

    def apply_protocol(self, metrics: Sequence[Metric[Any]], measured: Measured) -> Counted:
        """Add the metrics of neighbourhoods, and leave out the windows that the protocol does not score."""
        batch = measured.batch
        multimodal = [metric for metric in metrics if metric.reads is Neighbourhood]
        kept = np.ones(len(batch.windows), dtype=bool)
        by_window: dict[str, dict[int, Any]] = {metric.name: {} for metric in multimodal}
        for row, window in enumerate(batch.windows if multimodal or self.protocol.drops_lonely else ()):
            neighbourhood = Neighbourhood(batch, row, self._multimodal)
            if self.protocol.drops_lonely and len(neighbourhood.members) < 2:
                kept[row] = False
                continue
            for name, value in _values(multimodal, Neighbourhood, neighbourhood).items():
                by_window[name][window] = value

        values = {name: (batch.windows[kept], _rows(own, kept)) for name, own in measured.values.items()}
        for name, own in by_window.items():
            if own:
                values[name] = np.array(list(own)), torch.stack(list(own.values()))
        return Counted(kept, values)

    def _clips(self, rows: slice, rotations: bool) -> list[Tensor]:
        spec = self.corpus.spec
        frames = on_device(self.corpus.clips(self.windows.start[rows], spec.window, rotations), self.device)
        return frames.split([spec.history, spec.horizon], dim=1)

    def _root(self, rows: slice) -> Tensor | None:
        if self.corpus.root is None:
            return None
        spec = self.corpus.spec
        paths = self.corpus.paths(self.windows.start[rows], spec.window)
        return on_device(paths - paths[:, spec.history - 1, None], self.device)

    def _tally(self, requests: dict[str, Wanted], classifiers: Classifiers, listeners: Sequence[Listener]) -> Tally:
        metrics = list(dict.fromkeys(request.metric for request in requests.values()))
        reads = {metric.reads for metric in metrics}
        aside = SetAside() if classifiers.classifier and Classified in reads else None
        examples = Examples(self.windows.take) if Examples in reads else None
        return Tally(metrics, listeners, Totals(self.corpus, self.windows.take), aside, examples)

    def _one_pass(
        self,
        predictor: Predictor,
        count: int,
        tallies: Sequence[Tally],
        seed: int,
        classifiers: Classifiers,
        display: Display | None,
    ) -> None:
        """Sample every window, and add the metrics of the first `count` samples to the tallies."""
        needs = {metric.needs for tally in tallies for metric in tally.metrics}
        real = self.real_poses if "real_poses" in needs else None

        @torch.no_grad()
        def measure(settings: list[Predicted]) -> list[tuple[Measured, Counted]]:
            results = []
            for batch, tally in zip(settings, tallies, strict=True):
                batch = replace(
                    batch, pose_prior=classifiers.pose_prior, real_poses=real, root_path=classifiers.root_path
                )
                measured = Measured(batch, _values(tally.metrics, Predicted, batch))
                results.append((measured, self.apply_protocol(tally.metrics, measured)))
            return results

        with seeded(seed, self.device), torch.no_grad():
            batches = self.batches(predictor, count, with_posterior="posterior" in needs)
            for results in side_by_side(measure, batches, self.device):
                for tally, (measured, counted) in zip(tallies, results, strict=True):
                    tally.add(measured, counted)
                self._show(display, "Sampling and scoring windows", measured.batch.windows[-1] + 1)

    def _finish(self, tally: Tally, classifiers: Classifiers, display: Display | None) -> int:
        """Add the metrics that need all the windows, and give the number that the protocol divides by."""
        totals = tally.totals
        if not tally.scored:
            raise self._nothing_scored()
        divisor = self.protocol.divisor(tally.scored, len(self.windows))
        totals.factor = tally.scored / divisor

        core = [f"{name} {value:.4f}" for name, value in totals.overall().items() if name in COMPARED]
        if display and (tally.aside or tally.examples) and core:  # The rest may take a while.
            display.log(f"Core metrics: {', '.join(core)}")
        if tally.aside and classifiers.classifier:
            self._add_classified(tally.metrics, classifiers.classifier(), tally.aside, totals, display)
        if tally.examples and len(tally.examples.windows) > 1:
            self._show(display, "Telling real futures from generated ones", 0)
            for name, values in _values(tally.metrics, Examples, tally.examples).items():
                totals.add(name, tally.examples.windows, values)
        if display:
            display.remove(self)
        return divisor

    def _add_classified(
        self,
        metrics: Sequence[Metric[Any]],
        classifier: ActionClassifier,
        aside: SetAside,
        totals: Totals,
        display: Display | None,
    ) -> None:
        def classify(batch: tuple[np.ndarray, Tensor, Tensor]) -> tuple[np.ndarray, dict[str, Values]]:
            windows, past, futures = batch
            classified = Classified(classifier, past, futures, self._actions[windows])
            return windows, _values(metrics, Classified, classified)

        for windows, found in side_by_side(classify, aside.batches(self.device), self.device):
            for name, values in found.items():
                totals.add(name, windows, values)
            self._show(display, "Classifying actions", windows[-1] + 1)

    def _show(self, display: Display | None, phase: str, done: int) -> None:
        if display and done < len(self.windows):
            display.update(self, f"  {phase}", done, len(self.windows))
        elif display:
            display.remove(self)


def _values(metrics: Sequence[Metric[Any]], kind: type, given: object) -> dict[str, Values]:
    """Apply the formulas that read this `kind` of input."""
    values = {metric.name: metric.formula(given) for metric in metrics if metric.reads is kind}
    return {name: own for name, own in values.items() if own is not None}


def _rows(values: Values, kept: np.ndarray) -> Values:
    def of(tensor: Tensor) -> Tensor:
        return tensor if kept.all() else tensor.index_select(0, on_device(np.flatnonzero(kept), tensor.device))

    return of(values) if isinstance(values, Tensor) else {name: of(tensor) for name, tensor in values.items()}


def _answer(requests: dict[str, Wanted], totals: Totals, details: bool, scores: Scores) -> None:
    """Put what the totals say into `scores`, under the names that were asked for."""
    overall = totals.overall()
    by_action = totals.by_action()
    needs_intervals = details or any(request.end for request in requests.values())
    intervals = totals.intervals() if needs_intervals else {}
    for name, request in requests.items():
        plain = request.metric.name
        of_actions = {action: own[plain] for action, own in by_action.items() if plain in own}
        if request.action is not None:
            for action, value in of_actions.items():
                if action.lower() == request.action:
                    scores.metrics[name] = value
        elif request.end is not None:
            if plain in intervals:
                low, high = intervals[plain]
                scores.metrics[name] = low if request.end == "low" else high
        elif plain in overall:
            scores.metrics[name] = overall[plain]
            if details and plain in intervals:
                scores.intervals[name] = intervals[plain]
            if details:
                for action, value in of_actions.items():
                    scores.by_action.setdefault(action, {})[name] = value
