"""Score a method, with whatever the metrics need fitted on the way."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from torch import Tensor

from raymotion.evaluation.evaluator import Evaluator, Listener, Predictor, Scores
from raymotion.evaluation.metrics import STANDARD
from raymotion.methods import Method, sampling
from raymotion.runtime.process import configure_process
from raymotion.storage import Folder
from raymotion.training.callbacks import Callback
from raymotion.training.judges import REFERENCE_SEED, judges_for
from raymotion.training.progress import ProgressBars


def predictor_of(
    method: Method[Any], samples: int, fix: str | None = None, mode: bool = False, diversity: float | None = None
) -> Predictor:
    def predict(history: Tensor, _: slice) -> Tensor:
        return sampling.sample(method, history, samples, diversity=diversity, fix=fix, mode=mode)

    posterior = partial(sampling.posterior_scores, method)
    return Predictor(predict, 1 if mode else samples, method.eval().uses_rotations, posterior)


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
    judges = judges_for(evaluator, wanted, cache, bars or Callback())
    return evaluator.score(predictor, wanted, seed, judges, details, bars, listeners)
