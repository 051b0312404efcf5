"""How a network learns its diversity setting."""

import torch
from torch import Tensor, nn


class Film(nn.Module):
    """Feature-wise linear modulation: a scale and a shift that grow with the distance from the range's middle.

    It starts as the identity, and draws no random numbers.
    """

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.scale = nn.Parameter(torch.zeros(shape))
        self.shift = nn.Parameter(torch.zeros(shape))

    def forward(self, x: Tensor, setting: Tensor) -> Tensor:
        """Scale and shift `x` by its `setting`, from 0 to 1. The setting and the parameters broadcast against `x`."""
        return torch.addcmul(x, (2 * setting - 1).to(x.dtype), torch.addcmul(self.shift, x, self.scale).to(x.dtype))


def spread(x: Tensor, setting: Tensor, strength: float = 1) -> Tensor:
    """Widen noise or offsets towards the diverse end, so that the range has an effect from the first step."""
    return x * torch.exp(strength * (setting - 0.5))
