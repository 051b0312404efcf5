"""Graph convolutions over joints. Tensors are `[J, B, F]`, so that `A X W` is two plain matrix products."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from raymotion.nn.norm_tanh import norm_tanh
from raymotion.runtime.products import product


def _uniform(rows: int, columns: int, width: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(rows, columns).uniform_(-(width**-0.5), width**-0.5))


class GraphConv(nn.Module):
    """`A X W` with a learned dense `A`. `outputs` is the number of joints that it emits."""

    def __init__(self, joints: int, width_in: int, width_out: int, outputs: int | None = None) -> None:
        super().__init__()
        self.adjacency = _uniform(outputs or joints, joints, width_out)
        self.weight = _uniform(width_in, width_out, width_out)

    def forward(self, x: Tensor) -> Tensor:
        if self.weight.shape[1] < self.weight.shape[0]:
            return self._mix(product(x, self.weight))
        return product(self._mix(x), self.weight)

    def _mix(self, x: Tensor) -> Tensor:
        return (self.adjacency @ x.flatten(1)).unflatten(1, x.shape[1:])


class GraphLayer(nn.Module):
    """A graph convolution, batch normalisation for every (joint, feature) pair, and tanh."""

    def __init__(self, joints: int, width_in: int, width_out: int) -> None:
        super().__init__()
        self.conv = GraphConv(joints, width_in, width_out)
        self.norm = nn.BatchNorm1d(joints * width_out)

    def forward(self, x: Tensor) -> Tensor:
        return norm_tanh(self.conv(x), self.norm)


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
