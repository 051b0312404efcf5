"""Read a plain state dict without running code, and find where its tensors belong in a module."""

import pickle
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from raymotion.errors import InputError, listed, unreadable

_HOLDERS = ("state_dict", "model_state_dict", "model_dict", "model")
"""The keys under which training scripts keep the weights, beside an optimiser's state."""
_WRAPPERS = ("module.", "_orig_mod.")
"""DistributedDataParallel and torch.compile put these before every name."""


def read_state_dict(path: Path) -> dict[str, Tensor]:
    """Read a `.safetensors` file, or one from `torch.save`."""
    content: Any
    try:
        if path.suffix.lower() == ".safetensors":
            content = load_file(path)
        else:
            content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds more than tensors, and raymotion runs no code from a file. Save the weights alone, with "
            "torch.save(model.state_dict(), FILE)."
        ) from None
    except Exception as error:  # A damaged file fails in many ways.
        raise unreadable(path, error, "is not a state dict", "Give a file from torch.save or safetensors.") from None

    if isinstance(content, Mapping) and not _is_state_dict(content):
        inner = [key for key, value in content.items() if _is_state_dict(value)]
        chosen = [key for key in _HOLDERS if key in inner][:1] or inner
        if len(chosen) > 1:
            raise InputError(f"{path} holds several state dicts ({listed(list(map(str, chosen)))}). Save one alone.")
        content = content[chosen[0]] if chosen else content
    if not _is_state_dict(content):
        raise InputError(f"{path} holds no state dict. Save one with torch.save(model.state_dict(), FILE).")
    for wrapper in _WRAPPERS:
        content = {name.removeprefix(wrapper): tensor for name, tensor in content.items()}
    return content


def _is_state_dict(content: object) -> bool:
    if not isinstance(content, Mapping) or not content:
        return False
    return all(isinstance(name, str) and isinstance(value, Tensor) for name, value in content.items())


def renamed_for(module: nn.Module, tensors: Mapping[str, Tensor], origin: object) -> dict[str, Tensor]:
    """Give the tensors the module's names. They may have been saved from one of its parts, or from a wrapper."""
    own = module.state_dict()
    added = [f"{name}." for name, _ in module.named_modules() if name]
    removed = sorted({name.partition(".")[0] + "." for name in tensors})

    def renamed(old: str, new: str) -> dict[str, Tensor]:
        return {new + name.removeprefix(old): tensor for name, tensor in tensors.items()}

    def fit(old: str, new: str) -> tuple[int, int]:
        named = {name: tensor for name, tensor in renamed(old, new).items() if name in own}
        return len(named), len(fitting(named, own))

    fits = {(old, new): fit(old, new) for old in ("", *removed) for new in ("", *added)}
    best = [prefixes for prefixes, counts in fits.items() if counts == max(fits.values())]
    if ("", "") in best:
        return dict(tensors)
    places = sorted({new for _, new in best})
    if len(places) > 1:
        raise InputError(
            f"The tensors in {origin} fit several parts of the model ({listed(places)}). Put one of those before "
            "their names."
        )
    return renamed(*best[0])


def fitting(tensors: Mapping[str, Tensor], own: Mapping[str, Tensor]) -> Collection[str]:
    """Name the tensors that `own` has in the same shape."""
    return {name for name, tensor in tensors.items() if name in own and own[name].shape == tensor.shape}
