"""The pose penalty: the distance of generated poses from the nearest real ones."""

import warnings
from functools import lru_cache

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, Split
from raymotion.nn.geometry import facing_forward, squared_distances

FUTURES = 12
FRAMES = 2
"""Both are drawn anew for each window. With fixed frames, a model learns to explode between them."""
MOST_POSES = 40_000
MOST_CENTRES = 4096
POSES_PER_CENTRE = 3
POSES_MEASURED = 512
MOST_ZOOM = 5


@lru_cache(maxsize=1)
def _fit(corpus: Corpus, split: Split) -> tuple[Tensor, float]:
    """The cluster centres, and the median distance from a pose to the nearest pose of another take."""
    rows = corpus.rows(split)
    rows = rows[:: -(-len(rows) // MOST_POSES)]
    poses = facing_forward(torch.from_numpy(corpus.positions[rows]), corpus.spec.skeleton).flatten(1)
    takes = torch.from_numpy(np.searchsorted(sorted(take.start for take in corpus.takes), rows, side="right"))
    some = slice(None, None, -(-len(rows) // POSES_MEASURED))
    gaps = squared_distances(poses[some], poses).masked_fill_(takes[some, None] == takes, torch.inf).amin(1).sqrt()
    with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps the real pose that it started from.
        count = min(MOST_CENTRES, -(-len(poses) // POSES_PER_CENTRE))
        centres = kmeans2(poses.numpy(), count, iter=3, minit="points", seed=0)[0]
    return torch.from_numpy(centres), float(gaps.median())


class PosePenalty(nn.Module):
    """The squared distance, beyond a slack, from a pose to the nearest cluster centre of the training poses.

    Where takes resemble each other more closely than `slack`, it shrinks to that, and distances count for more.
    """

    centres: Tensor

    def __init__(self, corpus: Corpus, split: Split, slack: float) -> None:
        super().__init__()
        centres, gap = _fit(corpus, split)
        self.skeleton = corpus.spec.skeleton
        self.zoom = min(MOST_ZOOM, max(1, slack / (gap + 1e-9)))
        self.slack = slack / self.zoom
        self.register_buffer("centres", centres, persistent=False)

    def forward(self, poses: Tensor) -> Tensor:
        """The mean over `poses [..., J-1, 3]`, which lack the root."""
        flat = facing_forward(nn.functional.pad(poses.flatten(0, -3), (0, 0, 1, 0)), self.skeleton).flatten(1)
        with torch.no_grad():
            nearest = torch.addmm(self.centres.square().sum(1), flat, self.centres.T, alpha=-2).argmin(1)
        distances = (flat - self.centres[nearest]).square().sum(1).clamp_min(1e-12).sqrt()
        return (distances - self.slack).clamp_min(0).square().mean() * self.zoom

    def of_frames(self, futures: Tensor) -> Tensor:
        """Give the penalty on random frames of random samples of `futures [B, S, T, J-1, 3]`."""
        return self(_some(_some(futures, 1, FUTURES), 2, FRAMES))

    def of_dct(self, coefficients: Tensor, basis: Tensor) -> Tensor:
        """The same for `coefficients [B, S, J-1, 3, M]` of `basis [M, T]`."""
        return self((_some(coefficients, 1, FUTURES) @ _some(basis, 1, FRAMES)).movedim(-1, 2))


def _some(values: Tensor, dim: int, count: int) -> Tensor:
    return values.index_select(dim, torch.randperm(values.shape[dim], device=values.device)[:count])
