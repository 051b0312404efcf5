"""Turn poses about the vertical so that they face one way."""

import torch
from torch import Tensor, nn

from raymotion.data.skeleton import Skeleton


def heading_turns(poses: Tensor, skeleton: Skeleton) -> Tensor:
    """`[..., 3, 3]`: `pose @ turn` has the line from right hip to left hip along x. `turn.mT` turns it back."""
    left, right = skeleton.across or (0, 0)
    across = (poses[..., left, :] - poses[..., right, :]).detach()
    if torch.compiler.is_exporting():  # ONNX has no atan2, and its substitute is wrong along the axes.
        cos, sin = nn.functional.normalize(across[..., :2], dim=-1).unbind(-1)
    else:
        angle = torch.atan2(across[..., 1], across[..., 0])
        cos = angle.cos()
        sin = angle.sin()
    zero = torch.zeros_like(cos)
    return torch.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], dim=-1).unflatten(-1, (3, 3))


def turned(motions: Tensor, turns: Tensor) -> Tensor:
    """Each window's `motions [B, ..., 3]` under its own of `turns [B, 3, 3]`."""
    return (motions.flatten(1, -2) @ turns).view(motions.shape)


def facing_forward(poses: Tensor, skeleton: Skeleton) -> Tensor:
    """Each of `poses [..., J, 3]` turned by its own heading."""
    return poses @ heading_turns(poses, skeleton)
