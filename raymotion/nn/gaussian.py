"""Diagonal Gaussians, and the divergences between them."""

from typing import NamedTuple

import torch
from torch import Tensor

from raymotion.runtime.precision import full_precision

ACTIVE_VARIANCE = 0.01


class Gaussian(NamedTuple):
    mean: Tensor
    log_std: Tensor

    @classmethod
    def from_head(cls, output: Tensor) -> "Gaussian":
        """Read a layer's output as the means, then the log variances."""
        mean, log_variance = full_precision(output).chunk(2, dim=-1)
        return cls(mean, log_variance / 2)

    def sample(self) -> Tensor:
        return self.at(noise(self.mean, *self.mean.shape))

    def samples(self, k: int) -> Tensor:
        """`[B, k, Z]` from `[B, Z]`."""
        spread = Gaussian(self.mean[:, None], self.log_std[:, None])
        return spread.at(noise(self.mean, len(self.mean), k, self.mean.shape[-1]))

    def at(self, epsilon: Tensor) -> Tensor:
        return self.mean + self.log_std.exp() * epsilon

    def detach(self) -> "Gaussian":
        return Gaussian(self.mean.detach(), self.log_std.detach())

    def active_units(self) -> Tensor:
        """How many dimensions of a posterior `[B, Z]` have a mean that varies between windows (Burda et al., 2016)."""
        return (self.mean.detach().var(0, correction=0) > ACTIVE_VARIANCE).sum().to(self.mean.dtype)

    def kl(self, prior: "Gaussian | None" = None) -> Tensor:
        """Give the KL divergence to `prior`, or to N(0, I), summed over the last axis."""
        gap, log_ratio = self
        if prior is not None:
            gap = (gap - prior.mean) * (-prior.log_std).exp()
            log_ratio = log_ratio - prior.log_std
        return (0.5 * (torch.expm1(2 * log_ratio) + gap * gap) - log_ratio).sum(-1)


def noise(like: Tensor, *shape: int) -> Tensor:
    """Standard normal noise with the type and device of `like`."""
    return torch.randn(shape, dtype=like.dtype, device=like.device)


def gumbel(like: Tensor, *shape: int) -> Tensor:
    uniform = torch.rand(shape, dtype=like.dtype, device=like.device).clamp_min(1e-10)
    return -(-uniform.log()).log()
