"""Graph convolutions over joints. Tensors are `[J, B, F]`, so that `A X W` is two plain matrix products."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from raymotion.nn.activations import tanh, tanh_of_half_

BY_JOINT_FROM = 1 << 15
"""Values per joint from which cache misses cost more than a loop over the joints."""


def _uniform(rows: int, columns: int, width: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(rows, columns).uniform_(-(width**-0.5), width**-0.5))


class _NormTanhByJoint(torch.autograd.Function):
    """Batch normalisation and tanh, one joint at a time, so that the passes over a joint stay in the CPU's cache."""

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


class GraphConv(nn.Module):
    """`A X W` with a learned dense `A`. `outputs` is the number of joints that it emits."""

    def __init__(self, joints: int, width_in: int, width_out: int, outputs: int | None = None) -> None:
        super().__init__()
        self.adjacency = _uniform(outputs or joints, joints, width_out)
        self.weight = _uniform(width_in, width_out, width_out)

    def forward(self, x: Tensor) -> Tensor:
        if self.weight.shape[1] < self.weight.shape[0]:
            return self._mix(x @ self.weight)
        return self._mix(x) @ self.weight

    def _mix(self, x: Tensor) -> Tensor:
        return (self.adjacency @ x.flatten(1)).unflatten(1, x.shape[1:])


class GraphLayer(nn.Module):
    """A graph convolution, batch normalisation for every (joint, feature) pair, and tanh."""

    def __init__(self, joints: int, width_in: int, width_out: int) -> None:
        super().__init__()
        self.conv = GraphConv(joints, width_in, width_out)
        self.norm = nn.BatchNorm1d(joints * width_out)

    def forward(self, x: Tensor) -> Tensor:
        x, norm = self.conv(x), self.norm
        if not self.training:
            assert norm.running_mean is not None and norm.running_var is not None
            scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
            shift = norm.bias - scale * norm.running_mean
            shift, scale = (v.view(len(x), 1, -1).to(x.dtype) for v in (shift, scale))
            return tanh(torch.addcmul(shift, x, scale))
        if x.is_cpu and x[0].numel() >= BY_JOINT_FROM and type(norm) is nn.BatchNorm1d:
            return _NormTanhByJoint.apply(x, norm.weight, norm.bias, norm)
        return tanh(norm(x.transpose(0, 1).flatten(1)).unflatten(1, (len(x), -1)).transpose(0, 1))


class GraphStack(nn.Module):
    """An input layer and `blocks` residual blocks of two layers."""

    def __init__(self, joints: int, width_in: int, width: int, blocks: int) -> None:
        super().__init__()
        self.input = GraphLayer(joints, width_in, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(GraphLayer(joints, width, width), GraphLayer(joints, width, width)) for _ in range(blocks)
        )

    def forward(self, x: Tensor) -> Tensor:
        x = self.input(x)
        for block in self.blocks:
            x = x + block(x)
        return x


class GraphGenerator(nn.Module):
    """Sees all nodes and a latent, and adds its output to the nodes of `part`. The others pass through."""

    part: Tensor

    def __init__(self, joints: int, part: Sequence[int], features: int, latent: int, width: int, blocks: int) -> None:
        super().__init__()
        self.stack = GraphStack(joints, features + latent, width, blocks)
        self.output = GraphConv(joints, width, features, outputs=len(part))
        self.bias = nn.Parameter(torch.zeros(features))
        self.register_buffer("part", torch.tensor(part), persistent=False)

    def forward(self, nodes: Tensor, z: Tensor) -> Tensor:
        """`nodes [J, B, F]` and `z [B, Z]` to `[J, B, F]`."""
        hidden = self.stack(torch.cat([nodes, z.expand(len(nodes), -1, -1)], dim=2))
        return nodes.index_add(0, self.part, self.output(hidden).to(nodes.dtype) + self.bias)
