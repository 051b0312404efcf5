"""Losses that keep generated motion plausible and diverse.

They take `Motions`, which are either frames or DCT coefficients. Linear steps run before the frames are made.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.data.skeleton import Skeleton
from raymotion.nn.flow import FrozenFlow, PoseFlow
from raymotion.nn.geometry import combine, coordinates_first, length, pair_differences, unit
from raymotion.nn.losses.angles import AngleLimits
from raymotion.runtime.compilation import fusable

PRIOR_STRIDE = 3
LARGEST_DENSE_GROUP = 12
"""Beyond this, the differences of all pairs take too much memory to hold at once."""


def every(stride: int, frames: int, device: torch.device) -> Tensor:
    """Choose every `stride`-th of `frames` frames from a random one on, round the end, so always equally many."""
    offsets = torch.arange(0, stride * max(1, round(frames / stride)), stride, device=device)
    return (offsets + torch.randint(frames, (), device=device)) % frames


@dataclass(frozen=True)
class Motions:
    values: Tensor
    """`[3, J-1, B, S, M]`: S samples for each of B windows, without the root."""
    basis: Tensor | None
    """`[M, F]`, or None if the last axis of `values` is already the frames."""

    @classmethod
    def from_frames(cls, frames: Tensor) -> Self:
        """From `[B, S, F, J-1, 3]`."""
        return cls(coordinates_first(frames).contiguous(), None)

    @classmethod
    def from_dct(cls, coefficients: Tensor, basis: Tensor) -> Self:
        """From `[B, S, J-1, 3, M]`."""
        return cls(coefficients.permute(3, 2, 0, 1, 4).contiguous(), basis)

    @property
    def frames(self) -> int:
        return (self.values if self.basis is None else self.basis).shape[-1]

    def in_time(self, linear: Tensor, stride: int) -> Tensor:
        """Every `stride`-th frame of `linear`, a linear function of `values` with the same last axis."""
        if stride == 1:
            return linear if self.basis is None else linear @ self.basis
        chosen = every(stride, self.frames, linear.device)
        if self.basis is None:  # A product picks from the last axis faster than indexing does.
            return linear @ torch.eye(self.frames, dtype=linear.dtype, device=linear.device).index_select(1, chosen)
        return linear @ self.basis.index_select(1, chosen)


def l1_diversity(motions: Motions, group: int, alpha: float, stride: int = 1) -> Tensor:
    """GSPS Eq. 17 for each window: the mean of `exp(−‖Yi − Yj‖₁ / α)` over pairs in each run of `group` samples."""
    terms = motions.values.shape[-1]
    runs = motions.values.flatten(0, 1).unflatten(2, (-1, group)).permute(1, 2, 3, 0, 4).flatten(0, 1)
    if group <= LARGEST_DENSE_GROUP:
        frames = motions.in_time(pair_differences(runs.flatten(2)).unflatten(2, (-1, terms)), stride)
        distances = _l1_norms(frames.flatten(2))
    else:
        frames = motions.in_time(runs.contiguous(), stride)
        distances = torch.stack([torch.pdist(run, p=1) for run in frames.flatten(2)])
    return torch.exp(distances * (-motions.frames / frames.shape[-1] / alpha)).view(motions.values.shape[2], -1).mean(1)


@fusable
def _l1_norms(rows: Tensor) -> Tensor:
    return rows.abs().sum(-1)


@fusable
def _stretch(bones: Tensor, lengths: Tensor) -> Tensor:
    """`[N]`: the mean squared change of the lengths of `bones [3, N, ·]` from `lengths [N, 1]`."""
    change = length(bones) - lengths
    return (change * change).mean(1)


_directions = fusable(unit)


class PosePenalties(nn.Module):
    """The limb, angle and pose prior terms for one skeleton. A `stride` above 1 estimates them from fewer frames."""

    _bones: Tensor

    def __init__(
        self, skeleton: Skeleton, training_poses: np.ndarray, flow: PoseFlow | None, stride: int, pooled_angles: bool
    ) -> None:
        super().__init__()
        self.stride = stride
        self.limits = AngleLimits(skeleton, training_poses, pooled_angles)
        self.flow = None if flow is None else FrozenFlow(flow)
        self.register_buffer("_bones", torch.from_numpy(skeleton.bone_matrix()[:, 1:].copy()), persistent=False)

    def limb(self, motions: Motions, pose: Tensor) -> Tensor:
        """Squared change from the bone lengths of `pose [B, J-1, 3]`: summed over bones, averaged over the rest."""
        bones = motions.in_time(combine(self._bones, motions.values), self.stride)
        lengths = length(combine(self._bones, coordinates_first(pose)))
        return len(lengths) * _stretch(bones.flatten(3).flatten(1, 2), lengths.view(-1, 1)).mean()

    def angle(self, motions: Motions) -> Tensor:
        return self.limits(motions.in_time(self.limits.segments(motions.values), self.stride))

    def pose_prior(self, motions: Motions) -> Tensor:
        assert self.flow is not None
        bones = motions.in_time(combine(self._bones, motions.values), max(PRIOR_STRIDE, self.stride))
        return self.flow(_directions(bones.flatten(1)).view_as(bones)).mean()
