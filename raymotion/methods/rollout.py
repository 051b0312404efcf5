"""Predict beyond a model's horizon, by taking the end of each future as its next history."""

import copy
from typing import Any

import torch
from torch import Tensor

from raymotion.methods.base import Method
from raymotion.methods.sampling import FUTURES_AT_ONCE, Sampled, sample

CHOICES = 10
"""A method whose samples are a fixed set draws so many continuations, and one of them is picked."""
KEPT_SHARE = 0.5
"""Of each future. Its end is nearer to a mean of motions, and a history of that would come to rest."""
JOIN_SECONDS = 0.25


def rolled_out(method: Method[Any], history: Tensor, k: int, horizon: int, diversity: float | None) -> Sampled:
    """Give k futures of `horizon` frames. They begin as `sample`'s do, and have the probabilities of those."""
    spec = method.spec
    first, probabilities = sample(method, history, k, diversity=diversity)
    method = copy.copy(method)
    method.recipe = method.recipe.replace({"draws": None})
    kept = max(2, round(KEPT_SHARE * spec.horizon))
    motions = torch.cat([history.repeat_interleave(k, 0), first.flatten(0, 1)[:, :kept]], 1)
    observed = motions[:, spec.history - 1]
    parts = [motions[:, spec.history :]]
    for _ in range((horizon - 1) // kept):
        # Errors in the bones would add up from one turn to the next.
        histories = _with_bones_of(observed, motions[:, -spec.history :], method)
        drawn = torch.cat(
            [_one_future(method, some, diversity) for some in histories.split(FUTURES_AT_ONCE // CHOICES)]
        )
        parts.append(_joined(motions, _with_bones_of(observed, drawn[:, :kept], method), method))
        motions = torch.cat([motions[:, -spec.history :], parts[-1]], 1)
    return Sampled(torch.cat(parts, 1)[:, :horizon].unflatten(0, (len(history), k)), probabilities)


def _one_future(method: Method[Any], history: Tensor, diversity: float | None) -> Tensor:
    futures, chances = sample(method, history, 1 if method.independent_samples else CHOICES, diversity=diversity)
    picked = torch.multinomial(torch.ones_like(futures[:, :, 0, 0, 0]) if chances is None else chances, 1)[:, 0]
    return futures[torch.arange(len(futures), device=futures.device), picked]


def _with_bones_of(observed: Tensor, motions: Tensor, method: Method[Any]) -> Tensor:
    """Give `motions [N, F, J, 3]` the bone lengths of the `observed [N, J, 3]` poses."""
    if method.uses_rotations or not method.spec.rooted:
        return motions
    skeleton = method.spec.skeleton
    to_bones, to_joints = (
        torch.from_numpy(each).to(motions) for each in (skeleton.bone_matrix(), skeleton.chain_matrix())
    )
    lengths = (to_bones @ observed).norm(dim=-1, keepdim=True)[:, None]
    return to_joints @ (torch.nn.functional.normalize(to_bones @ motions, dim=-1) * lengths)


def _joined(before: Tensor, future: Tensor, method: Method[Any]) -> Tensor:
    """Make a future start where the motion `before` is heading and as fast, and let that correction fade."""
    if method.uses_rotations:  # q and -q are one rotation.
        future = future * torch.where((future[:, :1] * before[:, -1:]).sum(-1, keepdim=True) < 0, -1, 1)
    step = before[:, -1:] - before[:, -2:-1]
    gap = before[:, -1:] + step - future[:, :1]
    drift = step - (future[:, 1:2] - future[:, :1])
    frames = torch.arange(future.shape[1], device=future.device)[:, None, None]
    share = (frames / min(future.shape[1], max(2, JOIN_SECONDS * method.spec.fps))).clamp(max=1)
    # A cubic Hermite curve from the gap and the drift down to nothing.
    future = future + (1 - share).square() * ((1 + 2 * share) * gap + frames * drift)
    return torch.nn.functional.normalize(future, dim=-1) if method.uses_rotations else future
