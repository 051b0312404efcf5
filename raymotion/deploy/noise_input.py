"""Make a sampler take its random numbers from one tensor of standard normal noise."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_SIZED = {torch.randn: "randn", torch.rand: "rand"}
_LIKE = {torch.randn_like: "randn", torch.rand_like: "rand"}


class NoiseFrom(TorchFunctionMode):
    """Inside this mode, each of torch's usual draws takes the next numbers of `noise`. Without it, they are drawn."""

    def __init__(self, noise: Tensor | None) -> None:
        super().__init__()
        self._noise = noise
        self.draws: list[tuple[str, list[int]]] = []
        """The function and the shape of each draw so far."""

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.draws)

    def __torch_function__(self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function is torch.randperm:
            return self._take("randperm", [args[0]]).argsort()
        if function in _LIKE:
            kind = _LIKE[function]
            shape = args[0].shape
        elif function in _SIZED:
            kind = _SIZED[function]
            sizes = (kwargs["size"],) if "size" in kwargs else args
            shape = sizes if isinstance(sizes[0], int) else sizes[0]
        else:
            return function(*args, **kwargs)
        normal = self._take(kind, [int(length) for length in shape])
        return normal if kind == "randn" else (0.5 + 0.5 * torch.erf(normal / math.sqrt(2))).clamp(0, 1 - 1e-7)

    def _take(self, kind: str, shape: list[int]) -> Tensor:
        start = self.size
        self.draws.append((kind, shape))
        return torch.randn(shape) if self._noise is None else self._noise[start : self.size].reshape(shape)
