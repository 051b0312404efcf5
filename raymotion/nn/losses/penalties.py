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

    def thinned(self, stride: int) -> "Motions":
        """Keep every `stride`-th frame."""
        if stride == 1:
            return self
        chosen = every(stride, self.frames, self.values.device)
        if self.basis is None:  # A product picks from the last axis faster than indexing does.
            identity = torch.eye(self.frames, dtype=self.values.dtype, device=self.values.device)
            return Motions(self.values @ identity.index_select(1, chosen), None)
        return Motions(self.values, self.basis.index_select(1, chosen))

    def in_time(self, linear: Tensor) -> Tensor:
        """The frames of `linear`, a linear function of `values` with the same last axis."""
        return linear if self.basis is None else linear @ self.basis


def l1_diversity(motions: Motions, group: int, alpha: float, stride: int = 1) -> Tensor:
    """GSPS Eq. 17 for each window: the mean of `exp(−‖Yi − Yj‖₁ / α)` over pairs in each run of `group` samples."""
    all_frames, motions = motions.frames, motions.thinned(stride)
    terms = motions.values.shape[-1]
    runs = motions.values.flatten(0, 1).unflatten(2, (-1, group)).permute(1, 2, 3, 0, 4).flatten(0, 1)
    if group <= LARGEST_DENSE_GROUP:
        frames = motions.in_time(pair_differences(runs.flatten(2)).unflatten(2, (-1, terms)))
        distances = _l1_norms(frames.flatten(2))
    else:
        frames = motions.in_time(runs.contiguous())
        distances = torch.stack([torch.pdist(run, p=1) for run in frames.flatten(2)])
    return torch.exp(distances * (-all_frames / motions.frames / alpha)).view(motions.values.shape[2], -1).mean(1)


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
        motions = motions.thinned(self.stride)
        bones = motions.in_time(combine(self._bones, motions.values))
        lengths = length(combine(self._bones, coordinates_first(pose)))
        return len(lengths) * _stretch(bones.flatten(3).flatten(1, 2), lengths.view(-1, 1)).mean()

    def angle(self, motions: Motions) -> Tensor:
        motions = motions.thinned(self.stride)
        return self.limits(motions.in_time(self.limits.segments(motions.values)))

    def pose_prior(self, motions: Motions) -> Tensor:
        assert self.flow is not None
        motions = motions.thinned(max(PRIOR_STRIDE, self.stride))
        bones = motions.in_time(combine(self._bones, motions.values))
        return self.flow(_directions(bones.flatten(1)).view_as(bones)).mean()
