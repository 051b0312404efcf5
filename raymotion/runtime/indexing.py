"""Indexing by a Python list would copy that list to the GPU, and wait for it, in every step."""

from collections.abc import Iterable
from functools import cache

import torch
from torch import Tensor


def take(x: Tensor, dim: int, indices: Iterable[int]) -> Tensor:
    return x.index_select(dim, _on_device(tuple(indices), x.device))


@cache
def _on_device(indices: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(indices, dtype=torch.long, device=device)
