"""Motions as their lowest cosine frequencies."""

import math

import torch
from torch import Tensor, nn


def dct_basis(frames: int, terms: int) -> Tensor:
    """`[terms, frames]` in float64: the first rows of the orthonormal type II transform."""
    frequency = torch.arange(terms, dtype=torch.float64)[:, None]
    time = torch.arange(frames, dtype=torch.float64) + 0.5
    basis = math.sqrt(2 / frames) * torch.cos(math.pi * frequency * time / frames)
    basis[0] /= math.sqrt(2)
    return basis


class Span(nn.Module):
    """A run of frames under a basis `[M, F]`, which measures squared errors without leaving the DCT space.

    With `basis.T = Q R`, `‖c basis − y‖² = ‖c R.T − y Q‖² + ‖y − y Q Q.T‖²`, and the last term is constant.
    """

    basis: Tensor
    _q: Tensor
    _r: Tensor

    def __init__(self, basis: Tensor) -> None:
        super().__init__()
        q, r = torch.linalg.qr(basis.T)
        for name, value in (("basis", basis), ("_q", q), ("_r", r)):
            self.register_buffer(name, value.float().contiguous(), persistent=False)

    def embed(self, coefficients: Tensor) -> Tensor:
        """`[..., J, 3, M]` to points `[..., E]` whose distances are those of the motions over these frames."""
        return (coefficients.flatten(0, -2) @ self._r.T).view(*coefficients.shape[:-3], -1)

    def embed_frames(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """`[..., F, J, 3]` to points `[..., E]`, and the squared error `[...]` that the basis cannot remove."""
        flat = frames.flatten(-2)
        points = self._q.T @ flat
        rest = torch.linalg.vector_norm((self._q @ points).sub_(flat), dim=(-1, -2)).square()
        return points.mT.flatten(-2), rest

    def mean_squared_error(self, coefficients: Tensor, frames: Tensor) -> Tensor:
        """Compare `coefficients [B, S, J, 3, M]` with `frames [B, F, J, 3]`.

        The error is summed within a motion, and averaged over B and S.
        """
        target, rest = self.embed_frames(frames)
        return (self.embed(coefficients) - target[:, None]).square().sum(-1).mean() + rest.mean()

    def frames(self, coefficients: Tensor) -> Tensor:
        """`[..., J, 3, M]` to `[..., F, J, 3]`."""
        return (self.basis.T @ coefficients.flatten(-3, -2).mT).unflatten(-1, coefficients.shape[-3:-1])


class MotionDct(nn.Module):
    """The transform over all `history + horizon` frames of a window."""

    def __init__(self, history: int, horizon: int, terms: int) -> None:
        super().__init__()
        basis = dct_basis(history + horizon, terms)
        self.whole = Span(basis)
        self.past = Span(basis[:, :history])
        self.future = Span(basis[:, history:])

    def encode(self, history: Tensor, future: Tensor | None = None) -> Tensor:
        """Graph nodes `[J, B, 3M]` from `[B, frames, J, 3]`. With no future, the last pose is held."""
        if future is None:
            future = history[:, -1:].expand(-1, self.future.basis.shape[1], -1, -1)
        return torch.einsum("mf,bfjc->jbcm", self.whole.basis, torch.cat([history, future], dim=1)).flatten(2)

    @staticmethod
    def coefficients(nodes: Tensor, windows: int) -> Tensor:
        """Graph nodes `[J, windows · S, 3M]` to `[windows, S, J, 3, M]`."""
        return nodes.transpose(0, 1).contiguous().view(windows, -1, len(nodes), 3, nodes.shape[-1] // 3)
