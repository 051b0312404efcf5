"""Products with one wide matrix at every step of a recurrence."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from raymotion.runtime.compat import TORCH_ONEDNN_REORDER, private
from raymotion.runtime.products import inner_products, onednn, product, suits_onednn

WIDE_FROM = 1 << 18
"""Weights from which a CPU spends more on moving the matrix at every step than on the calls that avoid it."""

Times = Callable[[Tensor, Tensor], Tensor]


def is_wide(weight: Tensor) -> bool:
    return weight.is_cpu and weight.numel() >= WIDE_FROM and not torch.compiler.is_exporting()


def times(weight: Tensor, rows: int, steps: int) -> Times:
    """The function `(x, plus) → x @ weight + plus`, to be called once at each step of `rows` sequences."""
    if not is_wide(weight):
        return lambda x, plus: product(x, weight, plus)
    matrix = _Matrix(weight.detach())
    inputs: list[Tensor] = []
    slots = iter(_WeightGradient.apply(weight, inputs, rows, steps))

    def step(x: Tensor, plus: Tensor) -> Tensor:
        slot = next(slots)
        if slot.requires_grad:
            inputs.append(x.detach())
        return _Step.apply(x, slot, matrix).add_(plus)

    return step


class _Matrix:
    """A weight, laid out once for each direction."""

    def __init__(self, weight: Tensor) -> None:
        self.weight = weight

    @cached_property
    def _packed(self) -> Tensor:
        return private(TORCH_ONEDNN_REORDER)(self.weight.T.contiguous())

    @cached_property
    def _packed_back(self) -> Tensor:
        return private(TORCH_ONEDNN_REORDER)(self.weight.contiguous())

    def forward(self, x: Tensor) -> Tensor:
        return onednn(x, self._packed) if suits_onednn(x, self.weight) else x @ self.weight

    def backward(self, grad: Tensor) -> Tensor:
        return onednn(grad, self._packed_back) if suits_onednn(grad, self.weight.T) else grad @ self.weight.T


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, slot: Tensor, matrix: _Matrix) -> Tensor:
        ctx.matrix = matrix
        return matrix.forward(x)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor, None]:
        return ctx.matrix.backward(grad) if ctx.needs_input_grad[0] else None, grad, None


class _WeightGradient(torch.autograd.Function):
    """One slot of zeros a step. The steps' gradients come back through them, and one product sums them all."""

    @staticmethod
    def forward(ctx: Any, weight: Tensor, inputs: list[Tensor], rows: int, steps: int) -> tuple[Tensor, ...]:
        ctx.inputs = inputs
        return tuple(weight.new_zeros(()).expand(rows, weight.shape[1]) for _ in range(steps))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None, None, None]:
        return inner_products(torch.cat(ctx.inputs), torch.cat(grads)), None, None, None
