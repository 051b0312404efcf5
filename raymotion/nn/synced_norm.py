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
        rows = input.movedim(1, -1).flatten(0, -2).float()
        # Moments are pooled in float64, where the variance does not cancel against a large mean.
        spread, centre = (moment.double() for moment in torch.var_mean(rows, dim=0, correction=0))
        sums = len(rows) * torch.stack([torch.ones_like(centre), centre, spread + centre * centre])
        count, first, second = _SumOverWorkers.apply(sums)
        mean = first / count
        variance = (second / count - mean * mean).clamp_min(0)
        if self.running_mean is not None and self.running_var is not None and self.num_batches_tracked is not None:
            with torch.no_grad():
                self.num_batches_tracked += 1
                momentum = 1 / int(self.num_batches_tracked) if self.momentum is None else self.momentum
                self.running_mean.lerp_(mean.float(), momentum)
                self.running_var.lerp_((variance * count / (count - 1)).float(), momentum)
        normal = (input.movedim(1, -1) - mean.float()) * (variance + self.eps).rsqrt().float()
        return (torch.addcmul(self.bias, normal, self.weight) if self.affine else normal).movedim(-1, 1).to(input.dtype)


def synchronise_norms(module: nn.Module) -> None:
    """Convert every BatchNorm1d in place. Its state, and its behaviour outside training, stay the same."""
    for layer in module.modules():
        if type(layer) is nn.BatchNorm1d:
            layer.__class__ = SyncedNorm
