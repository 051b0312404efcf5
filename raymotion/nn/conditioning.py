"""How a network learns its place in a diversity range."""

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

    def forward(self, x: Tensor, place: Tensor) -> Tensor:
        """Scale and shift `x` by its `place`, from 0 to 1. The place and the parameters broadcast against `x`."""
        return torch.addcmul(x, (2 * place - 1).to(x.dtype), torch.addcmul(self.shift, x, self.scale).to(x.dtype))


def spread(x: Tensor, place: Tensor, strength: float = 1) -> Tensor:
    """Widen noise or offsets towards the diverse end, so that the range has an effect from the first step."""
    return x * torch.exp(strength * (place - 0.5))
