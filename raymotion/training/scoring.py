"""Score a method, with whatever the metrics need fitted on the way."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from raymotion.evaluation.evaluator import Evaluator, Scores
from raymotion.evaluation.metrics import STANDARD
from raymotion.evaluation.names import parse_metric
from raymotion.evaluation.predictor import Pick, Pool, Predictor
from raymotion.evaluation.totals import Listener, Measured, Totals
from raymotion.methods import Method, sampling
from raymotion.runtime.process import configure_process
from raymotion.storage import Folder
from raymotion.training.callbacks import PROGRESS_SECONDS, Callback, Progress
from raymotion.training.classifiers import REFERENCE_SEED, classifiers_for
from raymotion.training.job import Job
from raymotion.training.predictor import predictor_of
from raymotion.training.progress import ProgressBars


class ScoringProgress:
    """A listener that reports the scored windows to a job's callback, as the steps of a stage called `scoring`."""

    def __init__(self, job: Job, callback: Callback, windows: int) -> None:
        self._job = job
        self._callback = callback
        self._windows = windows
        self._done = 0
        self._report_at = 0.0

    def __call__(self, measured: Measured) -> None:
        self._done += len(measured.batch.windows)
        if time.monotonic() > self._report_at:
            self._report_at = time.monotonic() + PROGRESS_SECONDS
            self._callback.on_step_end(self._job, Progress("scoring", self._done, self._windows))


def score_range(
    evaluator: Evaluator,
    method: Method[Any],
    samples: int,
    cache: Folder,
    wanted_at: Mapping[float | None, Collection[str]],
    listeners: Sequence[Sequence[Listener]],
) -> list[Scores]:
    """Score each setting in `wanted_at`, in one pass if they share their samples. Each has its own listeners."""
    settings = [method.default_diversity if setting is None else setting for setting in wanted_at]
    if not (method.shares_samples and method.recipe.diversity_range):
        return [
            score(evaluator, predictor_of(method, samples, diversity=setting), cache, wanted, listeners=own)
            for (setting, wanted), own in zip(wanted_at.items(), listeners, strict=True)
        ]

    def predict(history: Tensor, _: slice) -> Pool:
        futures, choices = sampling.sample_settings(method, history, samples, settings)
        return Pool(futures, [Pick(*choice) for choice in choices])

    configure_process()
    predictor = replace(predictor_of(method, samples), predict=predict)
    every_metric = {name for wanted in wanted_at.values() for name in wanted}
    classifiers = classifiers_for(evaluator, every_metric, cache, Callback())
    return evaluator.score_settings(predictor, list(wanted_at.values()), listeners, REFERENCE_SEED, classifiers)


def score(
    evaluator: Evaluator,
    predictor: Predictor,
    cache: Folder,
    wanted: Collection[str] = STANDARD,
    seed: int = REFERENCE_SEED,
    details: bool = False,
    bars: ProgressBars | None = None,
    listeners: Sequence[Listener] = (),
) -> Scores:
    configure_process()
    classifiers = classifiers_for(evaluator, wanted, cache, bars or Callback())
    return evaluator.score(predictor, wanted, seed, classifiers, details, bars, listeners)


class Rescoring:
    """A listener for `Evaluator.score`, which must be given the same windows and be asked for `wanted` too."""

    def __init__(self, evaluator: Evaluator, wanted: Sequence[str]) -> None:
        self._evaluator = evaluator
        self._wanted = wanted
        self._totals = Totals(evaluator.corpus, evaluator.windows.take)
        self._scored = 0

    def __call__(self, measured: Measured) -> None:
        counted = self._evaluator.apply_protocol([parse_metric(name).metric for name in self._wanted], measured)
        self._scored += int(counted.kept.sum())
        for name, (windows, values) in counted.values.items():
            if name in self._wanted:
                self._totals.add(name, windows, values)

    def metrics(self) -> dict[str, float]:
        divisor = self._evaluator.protocol.divisor(self._scored, len(self._evaluator.windows))
        self._totals.factor = self._scored / divisor
        return self._totals.overall()
