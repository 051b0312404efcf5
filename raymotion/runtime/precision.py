"""Keep the right parts of a network in float32 under autocast."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence


def keep_out_of_float16(module: nn.Module) -> None:
    """Make every RNN, GRU and LSTM inside run in float32 under CUDA's autocast.

    It would run them in float16, even when asked for bf16, and we scale no loss.
    """
    for layer in module.modules():
        if isinstance(layer, nn.RNNBase):
            layer.register_forward_pre_hook(_leave_autocast, with_kwargs=True)
            layer.register_forward_hook(_return_to_autocast, always_call=True)


def _leave_autocast(layer: nn.Module, args: Any, kwargs: dict[str, Any]) -> tuple[Any, dict[str, Any]] | None:
    vars(layer)["left_autocast"] = enabled = torch.is_autocast_enabled("cuda")
    if not enabled:
        return None
    torch.set_autocast_enabled("cuda", False)
    return _float32(args), {name: _float32(value) for name, value in kwargs.items()}


def _return_to_autocast(layer: nn.Module, args: Any, output: Any) -> None:
    if vars(layer).pop("left_autocast", False):
        torch.set_autocast_enabled("cuda", True)


def _float32(value: Any) -> Any:
    if isinstance(value, Tensor | PackedSequence):
        return value.float()
    return tuple(map(_float32, value)) if isinstance(value, tuple) else value


def full_precision(x: Tensor) -> Tensor:
    """Convert a network's bf16 output to float32, as losses need it."""
    return x.float() if x.dtype == torch.bfloat16 else x
