"""Vectors with their coordinates first, `[3, V, ...]`, so that every operation runs along a long axis."""

from typing import Any

import torch
from torch import Tensor

TINY = 1e-12


def coordinates_first(poses: Tensor) -> Tensor:
    """`[..., J, 3]` to `[3, J, ...]`."""
    return poses.movedim((-1, -2), (0, 1))


def combine(matrix: Tensor, points: Tensor) -> Tensor:
    """`[3, V, ...]`: the linear combinations `matrix [V, J]` of `points [3, J, ...]`."""
    return torch.bmm(matrix.expand(len(points), -1, -1), points.flatten(2).contiguous()).unflatten(2, points.shape[2:])


def dot(a: Tensor, b: Tensor) -> Tensor:
    (first, *rest) = a.unbind()
    (other, *others) = b.unbind()
    total = first * other
    for x, y in zip(rest, others, strict=True):
        total.addcmul_(x, y)
    return total


def cross(a: Tensor, b: Tensor) -> Tensor:
    (ax, ay, az) = a.unbind()
    (bx, by, bz) = b.unbind()
    return torch.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


class _Length(torch.autograd.Function):
    """Autograd's own backward pass through squares, a sum and a root makes five times as many temporaries."""

    @staticmethod
    def forward(ctx: Any, vectors: Tensor) -> Tensor:
        lengths = dot(vectors, vectors).add_(TINY).sqrt_()
        ctx.save_for_backward(vectors, lengths)
        return lengths

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        vectors, lengths = ctx.saved_tensors
        return vectors * (grad / lengths)


def length(vectors: Tensor) -> Tensor:
    """Give each vector's length. The gradient is finite, and zero, for a zero vector."""
    if torch.compiler.is_compiling():
        return (dot(vectors, vectors) + TINY).sqrt()
    return _Length.apply(vectors)


def unit(vectors: Tensor) -> Tensor:
    return vectors * length(vectors).reciprocal()
