"""A method as the evaluator takes it."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from raymotion.data.frames import on_device
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor
from raymotion.methods import Method, sampling


def predictor_of(
    method: Method[Any], samples: int, fix: str | None = None, mode: bool = False, diversity: float | None = None
) -> Predictor:
    def predict(history: Tensor, _: slice) -> sampling.Sampled:
        return sampling.sample(method, history, samples, diversity=diversity, fix=fix, mode=mode)

    posterior = partial(sampling.posterior_scores, method)
    return Predictor(predict, 1 if mode else samples, method.eval().uses_rotations, posterior)


def following_the_truth(
    method: Method[Any], samples: int, part: str, evaluator: Evaluator, diversity: float | None = None
) -> Predictor:
    """Give each window's true future as the reference whose motion of a body part the samples follow."""
    spec = evaluator.corpus.spec
    if method.uses_rotations:
        raise InputError("--follow needs a model of positions. Leave it out.")

    def predict(history: Tensor, rows: slice) -> sampling.Sampled:
        truth = evaluator.corpus.clips(evaluator.windows.start[rows] + spec.history, spec.horizon)
        reference = on_device(truth, history.device)
        return sampling.sample(method, history, samples, diversity=diversity, fix=part, reference=reference)

    return Predictor(predict, samples)


def by_rejection(
    method: Method[Any], samples: int, part: str, candidates: int, diversity: float | None = None
) -> Predictor:
    """Draw many futures, and keep those whose motion of a body part is nearest to the first one's."""
    joints = list(method.spec.skeleton.part(part))
    if method.uses_rotations:
        raise InputError("--candidates needs a model of positions. Leave it out.")

    def nearest(history: Tensor) -> Tensor:
        (drawn,) = sampling.sample(method, history[None], candidates, diversity=diversity).futures
        motions = drawn[:, :, joints].flatten(1)
        return drawn[(motions - motions[:1]).norm(dim=1).topk(samples, largest=False).indices]

    return Predictor(lambda histories, _: torch.stack([nearest(history) for history in histories]), samples)
