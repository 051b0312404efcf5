"""A method as the evaluator takes it."""

from functools import partial
from typing import Any

from torch import Tensor

from raymotion.evaluation.predictor import Predictor
from raymotion.methods import Method, sampling


def predictor_of(
    method: Method[Any], samples: int, fix: str | None = None, mode: bool = False, diversity: float | None = None
) -> Predictor:
    def predict(history: Tensor, _: slice) -> sampling.Sampled:
        return sampling.sample(method, history, samples, diversity=diversity, fix=fix, mode=mode)

    posterior = partial(sampling.posterior_scores, method)
    return Predictor(predict, 1 if mode else samples, method.eval().uses_rotations, posterior)
