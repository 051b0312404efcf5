"""Store nested Python values without a pickle: as JSON that refers to its tensors by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from raymotion.errors import InputError


def packed(value: Any, tensors: dict[str, Tensor]) -> Any:
    """Give `value` as JSON, and add a copy on the CPU of each of its tensors to `tensors`."""
    match value:
        case Tensor():
            name = str(len(tensors))
            tensors[name] = value.detach().to("cpu", copy=True, memory_format=torch.contiguous_format)
            return {"tensor": name}
        case Mapping():
            return {"dict": [[packed(key, tensors), packed(item, tensors)] for key, item in value.items()]}
        case tuple():
            return {"tuple": packed(list(value), tensors)}
        case list():
            return [packed(item, tensors) for item in value]
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
    raise InputError(
        f"The optimizer's state_dict() holds a {type(value).__name__}, which a checkpoint cannot store. It may hold "
        "tensors, numbers and text, in lists, tuples and dictionaries."
    )


def unpacked(value: Any, tensors: Mapping[str, Tensor]) -> Any:
    """Undo `packed`."""
    match value:
        case {"tensor": name}:
            return tensors[name]
        case {"dict": pairs}:
            return {unpacked(key, tensors): unpacked(item, tensors) for key, item in pairs}
        case {"tuple": items}:
            return tuple(unpacked(items, tensors))
        case list():
            return [unpacked(item, tensors) for item in value]
    return value
