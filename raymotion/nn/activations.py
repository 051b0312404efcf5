"""tanh by way of the sigmoid, `2 σ(2x) − 1`. On many CPUs that is three times as fast."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from raymotion.runtime.compilation import current_fusion, fusable
from raymotion.runtime.products import Linear

SIGMOID_FROM = 1 << 13
"""Values from which the faster function makes up for the extra calls."""
_MINUS_ONE = torch.tensor(-1.0, device="cpu")


def tanh_of_half_(x: Tensor) -> Tensor:
    """`tanh(x / 2)` in place, outside autograd."""
    if x.dtype == torch.bfloat16 and x.is_cpu:
        return x.copy_(tanh_of_half_(x.float()))  # A sigmoid rounded to bf16 would be too coarse near zero.
    if x.dtype != torch.float32 or not x.is_cpu:
        return x.mul_(0.5).tanh_()
    return torch.add(_MINUS_ONE, x.sigmoid_(), alpha=2, out=x)


@fusable
def _in_one_pass(x: Tensor) -> Tensor:
    return (2 * torch.sigmoid(2 * x.float()) - 1).to(x.dtype)


class _Tanh(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        if current_fusion():
            y = _in_one_pass(x.flatten().detach()).view_as(x)
        else:
            y = tanh_of_half_(torch.mul(x, 2, out=torch.empty_like(x, memory_format=torch.contiguous_format)))
        ctx.save_for_backward(y)
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return torch.ops.aten.tanh_backward(grad, *ctx.saved_tensors)


def tanh(x: Tensor) -> Tensor:
    """Compute tanh, as a contiguous tensor. A small one takes torch's own route, which has less overhead."""
    if torch.compiler.is_compiling():
        return _in_one_pass(x)
    if x.is_cpu and x.dtype != torch.float64 and x.numel() >= SIGMOID_FROM:
        return _Tanh.apply(x)
    return x.tanh().contiguous()


class TanhMlp(nn.Module):
    """Linear layers, each followed by tanh."""

    def __init__(self, *sizes: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(Linear(before, after) for before, after in pairwise(sizes))

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.layers:
            x = tanh(layer(x))
        return x
