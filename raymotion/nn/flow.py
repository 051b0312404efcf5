"""The GSPS pose prior: a small normalising flow over the unit directions of the bones."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

LAYERS = 3
POSES_AT_ONCE = 2048
"""So many stay in a CPU's cache between the layers."""


def _gaussian_nll(squared_norm: Tensor, size: int) -> Tensor:
    return 0.5 * (squared_norm + size * math.log(2 * math.pi))


class PoseFlow(nn.Module):
    """Affine layers with a PReLU between them. A weight is `Q R`: orthogonal times upper triangular.

    Inputs are `[3, bones, ...]`, as everywhere in the pose penalties.
    """

    def __init__(self, bones: int) -> None:
        super().__init__()
        size = 3 * bones
        self.rotation = nn.Parameter(torch.randn(LAYERS, size, size) / size)
        self.shear = nn.Parameter(torch.zeros(LAYERS, size, size))
        self.log_diagonal = nn.Parameter(torch.zeros(LAYERS, size))
        self.bias = nn.Parameter(torch.zeros(LAYERS, size, 1))
        self.log_slope = nn.Parameter(torch.zeros(LAYERS - 1, 1))

    def weights(self) -> Tensor:
        skew = self.rotation - self.rotation.mT
        identity = torch.eye(skew.shape[-1], dtype=skew.dtype, device=skew.device)
        # `solve` would wait for the GPU to check a matrix that is never singular.
        orthogonal = torch.linalg.solve_ex(identity + skew, identity - skew).result
        return orthogonal @ (self.shear.triu(1) + torch.diag_embed(self.log_diagonal.exp()))

    def forward(self, directions: Tensor) -> Tensor:
        """`[N]`: `−log p(x)` with the Jacobian (GSPS Eq. 8), for `directions [3, bones, N]`."""
        h = directions.flatten(0, 1)
        log_det = self.log_diagonal.sum()
        for layer, weight in enumerate(self.weights()):
            h = torch.addmm(self.bias[layer], weight, h)
            if layer < LAYERS - 1:
                log_det = log_det + (h < 0).sum(0) * self.log_slope[layer]
                h = functional.prelu(h, self.log_slope[layer].exp())
        return _gaussian_nll(h.square().sum(0), len(h)) - log_det


class FrozenFlow(nn.Module):
    """A trained flow with its weights multiplied out once."""

    weights: Tensor
    bias: Tensor

    def __init__(self, flow: PoseFlow) -> None:
        super().__init__()
        self.register_buffer("weights", flow.weights().detach(), persistent=False)
        self.register_buffer("bias", flow.bias.detach().clone(), persistent=False)
        self.slopes = flow.log_slope.detach().exp().flatten().tolist()

    def forward(self, directions: Tensor) -> Tensor:
        """`[...]`: `−log N(f(x))` for `directions [3, bones, ...]`. Like the published NLL, it has no Jacobian."""
        poses = directions.reshape(self.weights.shape[-1], -1)
        in_pieces = poses.is_cpu and not torch.is_grad_enabled()
        pieces = poses.split(POSES_AT_ONCE, dim=1) if in_pieces else [poses]
        return torch.cat([self._nll(piece) for piece in pieces]).view(directions.shape[2:])

    def _nll(self, h: Tensor) -> Tensor:
        for layer, weight in enumerate(self.weights):
            h = torch.addmm(self.bias[layer], weight, h)
            if layer < LAYERS - 1:
                h = functional.leaky_relu_(h, self.slopes[layer])
        return _gaussian_nll((h * h).sum(0), len(h))
