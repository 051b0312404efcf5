"""Batch normalisation for every (joint, feature) pair of `[J, B, F]`, then tanh."""

from typing import Any

import torch
from torch import Tensor, nn

from raymotion.nn.activations import tanh, tanh_of_half_
from raymotion.nn.synced_norm import SyncedNorm
from raymotion.runtime.compilation import fusable

BY_JOINT_FROM = 1 << 15
"""Values per joint from which cache misses cost more than a loop over the joints."""


def norm_tanh(x: Tensor, norm: nn.BatchNorm1d) -> Tensor:
    if not norm.training:
        assert norm.running_mean is not None and norm.running_var is not None
        scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
        shift = norm.bias - scale * norm.running_mean
        return _affine_tanh(x, scale.view(len(x), 1, -1), shift.view(len(x), 1, -1))
    if isinstance(norm, SyncedNorm):
        return _affine_tanh(x, *(each.view(len(x), 1, -1) for each in norm.scale_and_shift(x, dim=1)))
    if type(norm) is nn.BatchNorm1d and x.is_cpu and x[0].numel() >= BY_JOINT_FROM:
        return _ByJoint.apply(x, norm.weight, norm.bias, norm)
    return tanh(norm(x.transpose(0, 1).flatten(1)).unflatten(1, (len(x), -1)).transpose(0, 1))


@fusable
def _affine_tanh(x: Tensor, scale: Tensor, shift: Tensor) -> Tensor:
    return tanh(torch.addcmul(shift, x, scale)).to(x.dtype)


class _ByJoint(torch.autograd.Function):
    """One joint at a time, so that the passes over a joint stay in the CPU's cache."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, norm: nn.BatchNorm1d) -> Tensor:
        assert norm.running_mean is not None and norm.running_var is not None and norm.momentum is not None
        assert norm.num_batches_tracked is not None
        norm.num_batches_tracked += 1
        y = torch.empty_like(x)
        means, scales = weight.new_empty(2, len(x), x.shape[2])
        per_joint = [v.view(len(x), -1) for v in (2 * weight, 2 * bias, norm.running_mean, norm.running_var)]
        for joint, out, mean, scale, *parameters in zip(x, y, means, scales, *per_joint, strict=True):
            torch.ops.aten.native_batch_norm.out(
                joint, *parameters, True, norm.momentum, norm.eps, out=out, save_mean=mean, save_invstd=scale
            )
            tanh_of_half_(out)
        ctx.save_for_backward(x, y, weight.view(len(x), -1), means, scales)
        ctx.eps = norm.eps
        return y

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        x, y, weight, means, scales = ctx.saved_tensors
        grad_x = torch.empty_like(x)
        (grad_weight, grad_bias) = weight.new_empty(2, *weight.shape)
        inner = x[0].clone()
        for j in range(len(x)):
            torch.ops.aten.tanh_backward.grad_input(grad[j], y[j], grad_input=inner)
            grad_x[j], grad_weight[j], grad_bias[j] = torch.ops.aten.native_batch_norm_backward(
                inner, x[j], weight[j], None, None, means[j], scales[j], True, ctx.eps, [True] * 3
            )
        return grad_x, grad_weight.flatten(), grad_bias.flatten(), None
