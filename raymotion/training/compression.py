"""A lossy form of a checkpoint's large matrices, for those that are uploaded again and again and seldom read.

A weight takes 8 bits, with a scale for each row. Adam's second moment keeps its row and column means, as in Adafactor.
Its first moment is left out, and rebuilds itself within some ten steps.
"""

import torch
from torch import Tensor

LEAST_VALUES = 1 << 16


def compressed(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    result = {}
    for name, tensor in tensors.items():
        if tensor.ndim < 2 or tensor.numel() < LEAST_VALUES or tensor.dtype != torch.float32:
            result[name] = tensor
        elif name.endswith("/exp_avg_sq"):
            result |= {f"{name}#rows": tensor.mean(-1, keepdim=True), f"{name}#columns": tensor.mean(-2, keepdim=True)}
        elif not name.endswith("/exp_avg"):
            scale = tensor.abs().amax(-1, keepdim=True).clamp_min(1e-30) / 127
            result |= {f"{name}#int8": (tensor / scale).round().to(torch.int8), f"{name}#scale": scale}
    return result


def decompressed(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    result = {}
    for key, tensor in tensors.items():
        name, _, part = key.rpartition("#")
        if part == "int8":
            result[name] = tensor * tensors[f"{name}#scale"]
        elif part == "rows":
            result[name] = tensor / tensor.mean(-2, keepdim=True).clamp_min(1e-38) * tensors[f"{name}#columns"]
            result[name.removesuffix("_sq")] = torch.zeros_like(result[name])
        elif part not in ("scale", "columns"):
            result[key] = tensor
    return result
