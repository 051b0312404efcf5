"""Whether probabilities can be believed: of the futures that were given about p, what share was the nearest?"""

from typing import TypedDict

import numpy as np
import torch
from torch import Tensor

from raymotion.evaluation.reductions import Means

EDGES = (0.01, 0.025, 0.05, 0.075, 0.125, 0.2, 0.35, 0.6)
"""Between the bins. They are narrow at the low end, where most of 50 futures lie."""


class Bin(TypedDict):
    """The futures whose probabilities lie between two edges."""

    probability: float
    """The mean that they were given."""
    frequency: float
    """The share of them that had the least ADE of their window."""
    futures: int


def binned(probabilities: Tensor, nearest: Tensor) -> dict[str, Tensor]:
    """Sum each window's `probabilities [B, K]` and its `nearest [B]` future by bin, as `[B, bins]`."""
    bins = torch.stack([probabilities >= edge for edge in EDGES]).sum(0)
    ones = torch.ones_like(probabilities)
    empty = probabilities.new_zeros(len(bins), len(EDGES) + 1)
    return {
        "futures": empty.scatter_add(1, bins, ones),
        "probability": empty.scatter_add(1, bins, probabilities),
        "nearest": empty.scatter_add(1, bins.gather(1, nearest[:, None]), ones),
    }


def calibration_error(means: Means) -> float:
    """Give the share of the probability, in percent, that would have to move to another bin to be right."""
    return 100 * float(np.abs(means.of("probability") - means.of("nearest")).sum()) / 2


def reliability_curve(means: Means) -> list[Bin]:
    """List the bins that have a future."""
    rows = zip(
        means.of("futures").tolist(), means.of("probability").tolist(), means.of("nearest").tolist(), strict=True
    )
    return [
        Bin(probability=given / futures, frequency=nearest / futures, futures=round(futures * means.windows))
        for futures, given, nearest in rows
        if futures
    ]
