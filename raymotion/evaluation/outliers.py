"""`pose_outliers`: the percentage of predicted poses that are unlike any real one."""

from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import Corpus
from raymotion.data.frames import on_device
from raymotion.nn.geometry import Bones, facing_forward

MOST_TRAINING_POSES = 40_000
MOST_HELD_OUT_POSES = 4000
QUANTILE = 0.99
FLOOR = 0.16
"""The least threshold, as a share of the body's size. HumanEva-I's and Human3.6M's own thresholds are above it."""
LEAST_FPS = 25
"""Training poses closer in time are too alike to be worth comparing with."""
FIRST_PASS_POSES = 512
SECOND_PASS_POSES = 4096
POSES_AT_ONCE = 256
ROUNDING_MARGIN = 1.03
"""Float32 distances are inexact, so a training pose is skipped only if it is clearly too far."""
Rows = TypeVar("Rows", np.ndarray, Tensor)


class RealPoses:
    """The training poses, facing one way and with the mean bone lengths, and how far held-out poses lie from them."""

    def __init__(self, corpus: Corpus, floor: float = FLOOR) -> None:
        self._skeleton = corpus.spec.skeleton
        self.bones = Bones(corpus.spec.skeleton)
        self._copies: dict[torch.device, _Copy] = {}
        rows = _thinned(corpus.rows("train")[:: max(1, int(corpus.spec.fps // LEAST_FPS))], MOST_TRAINING_POSES)
        held_out = corpus.rows("validation")
        training = torch.from_numpy(corpus.positions[rows])
        self.lengths = self.bones.lengths(training[:, 1:]).mean(0)
        self._poses = self._normalised(training)
        self._pivots = _thinned(self._poses, FIRST_PASS_POSES)
        self._more_poses = _thinned(self._poses, SECOND_PASS_POSES).contiguous()
        self._from_pivot, self._pivot_of = torch.cdist(self._poses, self._pivots).min(1)

        # A validation split may hold the ends of training takes, so no pose is compared with its own take.
        held_out = _thinned(held_out, MOST_HELD_OUT_POSES)
        starts = [take.start for take in corpus.takes]
        takes = np.searchsorted(np.sort(starts), rows, side="right")
        own_takes = np.searchsorted(np.sort(starts), held_out, side="right")
        distances = []
        for take in np.unique(own_takes):
            others = self._poses[takes != take] if 0 < (takes == take).sum() < len(takes) else self._poses
            distances.append(
                _nearest(self._normalised(torch.from_numpy(corpus.positions[held_out[own_takes == take]])), others)
            )
        # Where takes nearly repeat one another, the quantile alone would call any new pose an outlier.
        reaches = corpus.spec.skeleton.chain_matrix() @ self.lengths.numpy()
        self.body_size = float(np.linalg.norm(reaches))
        self.threshold = max(float(torch.cat(distances).quantile(QUANTILE)), floor * self.body_size)

    def distances(self, poses: Tensor) -> Tensor:
        """`[...]`: from each of `poses [..., J, 3]` to the nearest training pose."""
        return _nearest(self._normalised(poses.cpu()), self._poses).view(poses.shape[:-2])

    def outlier_percentages(self, predictions: Tensor, windows: np.ndarray, picked: Tensor | None = None) -> Tensor:
        """Give `[B]`, from one frame of the later half of each future, or of each `picked` one.

        Frames are random, and seeded by the window.
        """
        count, pool, frames = predictions.shape[:3]
        device = predictions.device
        futures = torch.arange(pool, device=device) if picked is None else picked
        drawn = [np.random.default_rng(int(each)).integers(frames // 2, frames, len(futures)) for each in windows]
        rows = torch.arange(count, device=device)[:, None]
        poses = self._normalised(predictions[rows, futures, on_device(np.stack(drawn), device)])
        if poses.is_cpu:
            outside = self._outside_by_pivots(poses)
        else:  # Skipping poses would make the host wait, and a GPU compares them all in no time.
            outside = _nearest(poses, self._on(device).poses) > self.threshold
        return 100 * outside.view(count, len(futures)).float().mean(1)

    def _outside_by_pivots(self, poses: Tensor) -> Tensor:
        # Most poses are near one of a few training poses, and need not be compared with the rest.
        to_pivots = torch.cdist(poses, self._pivots)
        outside = to_pivots.amin(1) > self.threshold
        if outside.any() and len(self._poses) > 2 * SECOND_PASS_POSES:
            outside[outside.clone()] = _nearest(poses[outside], self._more_poses) > self.threshold
        doubtful = outside.nonzero().flatten()
        for first in range(0, len(doubtful), POSES_AT_ONCE):
            rows = doubtful[first : first + POSES_AT_ONCE]
            # By the triangle inequality, the other training poses are beyond the threshold from all of these.
            least = to_pivots[rows].amin(0)[self._pivot_of] - self._from_pivot
            candidates = self._poses[least <= ROUNDING_MARGIN * self.threshold]
            if len(candidates):
                outside[rows] = _nearest(poses[rows], candidates) > self.threshold
        return outside

    def _normalised(self, poses: Tensor) -> Tensor:
        own = self if poses.is_cpu else self._on(poses.device)
        poses = poses.flatten(0, -3)
        rescaled = own.bones.rescaled(poses[:, 1:] - poses[:, :1], own.lengths)
        return facing_forward(torch.nn.functional.pad(rescaled, (0, 0, 1, 0)), self._skeleton)[:, 1:].flatten(1)

    def _on(self, device: torch.device) -> "_Copy":
        if device not in self._copies:
            bones = Bones(self._skeleton).to(device)
            self._copies[device] = _Copy(bones, self.lengths.to(device), self._poses.to(device))
        return self._copies[device]


class _Copy(NamedTuple):
    """What another device needs of `RealPoses`."""

    bones: Bones
    lengths: Tensor
    poses: Tensor


@lru_cache(maxsize=2)
def real_poses(corpus: Corpus, floor: float) -> RealPoses | None:
    """The same for every model and split of a corpus. It never reads the test split."""
    usable = corpus.spec.rooted and len(corpus.rows("train")) and len(corpus.rows("validation"))
    return RealPoses(corpus, floor) if usable else None


def _thinned(rows: Rows, most: int) -> Rows:
    return rows[:: -(-len(rows) // most)]


def _nearest(poses: Tensor, others: Tensor) -> Tensor:
    norms = others.square().sum(1)
    least = [torch.addmm(norms, some, others.T, alpha=-2).amin(1) for some in poses.split(POSES_AT_ONCE)]
    return (torch.cat(least) + poses.square().sum(1)).clamp_min(0).sqrt()
