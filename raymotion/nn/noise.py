"""Noise from torch's default generator, which raymotion seeds and checkpoints."""

import torch
from torch import Tensor


def noise(like: Tensor, *shape: int) -> Tensor:
    """Standard normal noise with the type and device of `like`."""
    return torch.randn(shape, dtype=like.dtype, device=like.device)


def gumbel(like: Tensor, *shape: int) -> Tensor:
    uniform = torch.rand(shape, dtype=like.dtype, device=like.device).clamp_min(1e-10)
    return -(-uniform.log()).log()
