"""Batch normalisation over the windows of all workers. Unlike torch's SyncBatchNorm, it also runs on CPUs."""

from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn


class _SumOverWorkers(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        total = x.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total)
        return total

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return _SumOverWorkers.apply(grad)


class SyncedNorm(nn.BatchNorm1d):
    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return super().forward(input)
        channels_last = input.movedim(1, -1)
        scale, shift = self.scale_and_shift(channels_last.flatten(0, -2), dim=0)
        return torch.addcmul(shift, channels_last, scale).movedim(-1, 1).to(input.dtype)

    def scale_and_shift(self, x: Tensor, dim: int) -> tuple[Tensor, Tensor]:
        """What the layer does to each channel in training. `x` has its samples along `dim`, and channels elsewhere."""
        # Moments are pooled in float64, where the variance does not cancel against a large mean.
        spread, centre = torch.var_mean(x.float(), dim=dim, correction=0)
        spread = spread.flatten().double()
        centre = centre.flatten().double()
        sums = x.shape[dim] * torch.stack([torch.ones_like(centre), centre, spread + centre * centre])
        count, first, second = _SumOverWorkers.apply(sums)
        mean = first / count
        variance = (second / count - mean * mean).clamp_min(0)
        if self.running_mean is not None and self.running_var is not None and self.num_batches_tracked is not None:
            with torch.no_grad():
                self.num_batches_tracked += 1
                momentum = 1 / int(self.num_batches_tracked) if self.momentum is None else self.momentum
                self.running_mean.lerp_(mean.float(), momentum)
                self.running_var.lerp_((variance * count / (count - 1)).float(), momentum)
        scale = (variance + self.eps).rsqrt() * (self.weight if self.affine else 1)
        return scale.float(), ((self.bias if self.affine else 0) - mean * scale).float()


def synchronise_norms(module: nn.Module) -> None:
    """Convert every BatchNorm1d in place. Its state, and its behaviour outside training, stay the same."""
    for layer in module.modules():
        if type(layer) is nn.BatchNorm1d:
            layer.__class__ = SyncedNorm
