"""Large float32 products on a CPU go to oneDNN, which uses AVX-512 on AMD processors where MKL does not."""

from typing import Any

import torch
from torch import Tensor

ONEDNN_FROM = 1 << 24
"""Multiplications from which oneDNN's dearer call pays."""
HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() == "AVX512" and hasattr(torch.ops.mkldnn, "_linear_pointwise")


def _onednn(x: Tensor, transposed: Tensor) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise(x.contiguous(), transposed, None, "none", [], "")


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x if ctx.needs_input_grad[1] else None, weight)
        return _onednn(x, weight.T)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        x, weight = ctx.saved_tensors
        grad_weight = None if x is None else x.flatten(0, -2).T @ grad.flatten(0, -2)
        return _onednn(grad, weight) if ctx.needs_input_grad[0] else None, grad_weight


def product(x: Tensor, weight: Tensor, plus: Tensor | None = None) -> Tensor:
    """`x @ weight + plus`. With `plus`, `x` is a matrix."""
    plain = x.is_cpu and x.dtype == weight.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not (HAS_ONEDNN and plain and x.numel() * weight.shape[1] >= ONEDNN_FROM):
        return x @ weight if plus is None else torch.addmm(plus, x, weight)
    result = _Product.apply(x, weight)
    return result if plus is None else result.add_(plus)
