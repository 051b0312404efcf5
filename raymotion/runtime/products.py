"""Large float32 products on a CPU go to oneDNN or NumPy, which use AVX-512 on AMD processors where MKL does not."""

from typing import Any

import torch
from torch import Tensor, nn

from raymotion.runtime.compat import TORCH_ONEDNN_LINEAR, private

ONEDNN_FROM = 1 << 24
"""Multiplications from which oneDNN's dearer call pays."""
TRANSPOSED_ROWS = 1024
HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() == "AVX512" and torch.backends.mkldnn.is_available()


def onednn(x: Tensor, transposed: Tensor) -> Tensor:
    return private(TORCH_ONEDNN_LINEAR)(x.contiguous(), transposed, None, "none", [], "")


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """`left.T @ right` for tall matrices, without gradients."""
    if not suits_onednn(left.T, right):
        return left.T @ right
    if left.shape[1] > right.shape[1]:
        return inner_products(right, left).T
    # oneDNN needs a transposed copy of one side: the narrower, in pieces that stay in the cache.
    first, *rest = zip(left.split(TRANSPOSED_ROWS), right.split(TRANSPOSED_ROWS), strict=True)
    total = onednn(first[0].T, first[1].T)
    for some, theirs in rest:
        total += onednn(some.T, theirs.T)
    return total


def batched_product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right` for batches of small matrices, without gradients. On a CPU, NumPy's is about twice as fast."""
    if not left.is_cpu:
        return left @ right
    return torch.from_numpy(left.detach().numpy() @ right.detach().numpy())


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x if ctx.needs_input_grad[1] else None, weight)
        return onednn(x, weight.T)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        x, weight = ctx.saved_tensors
        grad_weight = None if x is None else inner_products(x.flatten(0, -2), grad.flatten(0, -2))
        return onednn(grad, weight) if ctx.needs_input_grad[0] else None, grad_weight


def suits_onednn(x: Tensor, weight: Tensor) -> bool:
    plain = x.is_cpu and x.dtype == weight.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    is_allowed = HAS_ONEDNN and not torch.compiler.is_exporting()  # An exported model has to run on any processor.
    return is_allowed and plain and x.numel() * weight.shape[1] >= ONEDNN_FROM


def product(x: Tensor, weight: Tensor, plus: Tensor | None = None) -> Tensor:
    """`x @ weight + plus`. With `plus`, `x` is a matrix."""
    if not suits_onednn(x, weight):
        return x @ weight if plus is None else torch.addmm(plus, x, weight)
    result = _Product.apply(x, weight)
    return result if plus is None else result.add_(plus)


class Linear(nn.Linear):
    """`nn.Linear` through `product`."""

    def forward(self, input: Tensor) -> Tensor:
        if not suits_onednn(input, self.weight.T):
            return super().forward(input)
        result = product(input.flatten(0, -2), self.weight.T, self.bias)
        return result if input.ndim == 2 else result.unflatten(0, input.shape[:-1])
