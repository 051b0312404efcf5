"""What the evaluator scores: a model, a baseline or a file, as a function from histories to futures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from raymotion.nn.geometry import TINY


class Pick(NamedTuple):
    """The futures that one diversity setting has."""

    samples: Tensor | None = None
    """`[K]`: their indices in a pool. None is all of it."""
    probabilities: Tensor | None = None
    """`[B, K]`."""


class Pool(NamedTuple):
    """Futures that several settings share, so that each is sampled and measured once."""

    futures: Tensor
    picks: Sequence[Pick]


Prediction = Tensor | tuple[Tensor, Tensor | None] | Pool


@dataclass(frozen=True)
class Predictor:
    predict: Callable[[Tensor, slice], Prediction]
    """Takes histories `[B, H, J, 3]` and their rows among the split's windows, and gives finite `[B, K, T, J, 3]`.
    It may pair them with their probabilities, `[B, K]`."""
    samples: int
    rotations: bool = False
    """It takes and gives quaternions, `[..., R, 4]`."""
    posterior: Callable[[Tensor, Tensor], dict[str, Tensor]] | None = None
    """Gives `recon_error` and `recon_kl` for histories and their true futures."""


def first_samples(prediction: Prediction, count: int) -> Pool:
    """Keep each setting's first samples, and scale their probabilities to sum to 1."""
    if isinstance(prediction, Tensor):
        return Pool(prediction[:, :count], [Pick()])
    if not isinstance(prediction, Pool):
        futures, probabilities = prediction
        return Pool(futures[:, :count], [_shortened(Pick(None, probabilities), count)])
    return Pool(prediction.futures, [_shortened(pick, count) for pick in prediction.picks])


def _shortened(pick: Pick, count: int) -> Pick:
    samples = None if pick.samples is None else pick.samples[:count]
    if pick.probabilities is None:
        return Pick(samples)
    kept = pick.probabilities[:, :count].clamp_min(TINY)
    return Pick(samples, kept / kept.sum(1, keepdim=True))
