"""Batch normalisation for every (joint, feature) pair of `[J, B, F]`, then tanh, by the quickest of several routes."""

from typing import Any

import torch
from torch import Tensor, nn

from raymotion.nn.activations import tanh, tanh_of_half_
from raymotion.nn.fusion import Fusion, current_fusion, fusable

BY_JOINT_FROM = 1 << 15
"""Values per joint from which cache misses cost more than a loop over the joints."""


def norm_tanh(x: Tensor, norm: nn.BatchNorm1d) -> Tensor:
    if not norm.training:
        assert norm.running_mean is not None and norm.running_var is not None
        scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
        shift = norm.bias - scale * norm.running_mean
        return _affine_tanh(x, scale.view(len(x), 1, -1), shift.view(len(x), 1, -1))
    if type(norm) is nn.BatchNorm1d:
        if fusion := current_fusion():
            return _Fused.apply(x, norm.weight, norm.bias, norm, fusion)
        if x.is_cpu and x[0].numel() >= BY_JOINT_FROM:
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
        parts = [
            torch.ops.aten.native_batch_norm_backward(
                torch.ops.aten.tanh_backward(g, y), x, weight, None, None, mean, scale, True, ctx.eps, [True] * 3
            )
            for g, x, y, weight, mean, scale in zip(grad, *ctx.saved_tensors, strict=True)
        ]
        grad_x, grad_weight, grad_bias = zip(*parts, strict=True)
        return torch.stack(grad_x), torch.cat(grad_weight), torch.cat(grad_bias), None


class _Fused(torch.autograd.Function):
    """Two compiled passes each way. The compiler's own backward pass would compute the tanh twice more."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, norm: nn.BatchNorm1d, fusion: Fusion) -> Tensor:
        assert norm.running_mean is not None and norm.running_var is not None and norm.momentum is not None
        assert norm.num_batches_tracked is not None
        x, rows = x.detach(), x.shape[1]
        mean, variance = _moments(x)
        norm.num_batches_tracked += 1
        norm.running_mean.lerp_(mean.flatten(), norm.momentum)
        norm.running_var.lerp_(variance.flatten() * (rows / (rows - 1)), norm.momentum)
        inverse_std = torch.rsqrt(variance + norm.eps)
        scale = weight.view_as(mean) * inverse_std
        y = _affine_tanh(x, scale, torch.addcmul(bias.view_as(mean), scale, mean, value=-1))
        ctx.save_for_backward(x, y, mean, inverse_std, scale)
        ctx.fusion = fusion
        return y

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor, None, None]:
        x, y, mean, inverse_std, scale = (saved.detach() for saved in ctx.saved_tensors)
        with ctx.fusion.active():
            grad = grad.contiguous().detach()
            grad_bias, centred = _gradient_sums(grad, x, y, mean)
            grad_weight, share = centred * inverse_std, scale / -x.shape[1]
            slope = share * grad_weight * inverse_std
            grad_x = _input_gradient(grad, x, y, scale, slope, share * grad_bias - slope * mean)
        return grad_x, grad_weight.flatten(), grad_bias.flatten(), None, None


@fusable
def _moments(x: Tensor) -> tuple[Tensor, Tensor]:
    first = x[:, :1].float()
    offsets = x - first  # So that the variance does not cancel against a large mean.
    mean = offsets.mean(1, keepdim=True)
    return first + mean, ((offsets * offsets).mean(1, keepdim=True) - mean * mean).clamp_min(0)


def _before_tanh(grad: Tensor, y: Tensor) -> Tensor:
    return grad.float() * (1 - y.float().square())


@fusable
def _gradient_sums(grad: Tensor, x: Tensor, y: Tensor, mean: Tensor) -> tuple[Tensor, Tensor]:
    inner = _before_tanh(grad, y)
    return inner.sum(1, keepdim=True), (inner * (x - mean)).sum(1, keepdim=True)


@fusable
def _input_gradient(grad: Tensor, x: Tensor, y: Tensor, scale: Tensor, slope: Tensor, offset: Tensor) -> Tensor:
    return (_before_tanh(grad, y) * scale + x * slope + offset).to(x.dtype)
