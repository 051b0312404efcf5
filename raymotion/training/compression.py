"""Read the lossy checkpoints that raymotion 0.1 uploaded to remote storage. Nothing writes them any more.

A weight has 8 bits, with a scale for each row. Adam's second moment has its row and column means, as in Adafactor. Its
first moment was left out, and rebuilds itself within some ten steps.
"""

import torch
from torch import Tensor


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
