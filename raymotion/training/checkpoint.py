"""A stage's state as one safetensors file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from raymotion.errors import InputError
from raymotion.results.seeds import Curve
from raymotion.storage import Folder
from raymotion.storage.formats import CHECKPOINT
from raymotion.storage.migrations import Context

LATEST = "checkpoint.safetensors"
FINISHED = "stage.safetensors"


@dataclass
class PartialEpoch:
    """How far the current epoch has come."""

    steps: int = 0
    terms: list[str] = field(default_factory=list)
    sums: Tensor | None = None
    """Of each loss term over those steps."""
    generators: dict[str, Tensor] = field(default_factory=dict)
    """Rank 0's random state in torch, by device type."""


@dataclass(frozen=True)
class Checkpoint:
    weights: dict[str, Tensor]
    curve: Curve
    """Its length is the number of epochs done, which places the learning rate schedule."""
    seed: int
    """Every generator is reseeded from this and the epoch's number."""
    optimiser: dict[str, Any] = field(default_factory=dict)
    """Its `state_dict`, or a part of that."""
    core_seconds: float = 0.0
    """Training time so far, times the threads of all workers."""
    average: dict[str, Tensor] = field(default_factory=dict)
    execution: str = "fp32"
    """The precision of the last epoch, and whether it was compiled."""
    partial: PartialEpoch = field(default_factory=PartialEpoch)
    steering: list[dict[str, Any]] = field(default_factory=list)
    """The fields of each `Reading` so far."""
    natural: dict[str, Tensor] = field(default_factory=dict)
    """The weights that a steered stage goes back towards, if it ends unnatural. Training never changes these copies."""

    def snapshot(self) -> "Checkpoint":
        """A copy on the CPU, which further training does not change."""

        def copied(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
            layout = torch.contiguous_format
            return {name: value.to("cpu", copy=True, memory_format=layout) for name, value in tensors.items()}

        tensors: dict[str, Tensor] = {}
        optimiser = packed(self.optimiser, tensors)
        sums = None if self.partial.sums is None else self.partial.sums.to("cpu", copy=True)
        return replace(
            self,
            weights=copied(self.weights),
            curve=list(self.curve),
            optimiser=unpacked(optimiser, tensors),
            average=copied(self.average),
            partial=replace(self.partial, sums=sums),
        )

    def _tensors(self) -> dict[str, Tensor]:
        tensors = {f"weights/{key}": value for key, value in self.weights.items()}
        tensors |= {f"average/{key}": value for key, value in self.average.items()}
        tensors |= {f"natural/{key}": value for key, value in self.natural.items()}
        tensors |= {f"generators/{key}": value for key, value in self.partial.generators.items()}
        return tensors | ({} if self.partial.sums is None else {"sums/": self.partial.sums})

    def save(self, folder: Folder, name: str) -> None:
        """Write a snapshot to a file."""
        plain = {key: getattr(self, key) for key in ("curve", "seed", "core_seconds", "execution", "steering")}
        of_optimiser: dict[str, Tensor] = {}
        plain["optimiser"] = packed(self.optimiser, of_optimiser)
        plain |= {"steps": self.partial.steps, "terms": self.partial.terms}
        state = CHECKPOINT.dumps(plain, indent=None).encode()
        tensors = self._tensors() | {f"packed/{key}": value for key, value in of_optimiser.items()}
        tensors["state"] = torch.frombuffer(bytearray(state), dtype=torch.uint8)
        folder.write(name, save(tensors))

    @classmethod
    def load(cls, folder: Folder, name: str) -> "Checkpoint":
        origin = f"{folder}/{name}"
        try:
            tensors = load(folder.read(name))
            state = CHECKPOINT.loads(tensors.pop("state").numpy().tobytes(), origin, Context(tensors=tensors))
            partial = PartialEpoch(state.pop("steps"), state.pop("terms"), tensors.pop("sums/", None))
            optimiser = state.pop("optimiser")
            checkpoint = cls({}, partial=partial, **state)
            groups = {"weights": checkpoint.weights, "average": checkpoint.average, "generators": partial.generators}
            groups |= {"natural": checkpoint.natural, "packed": {}}
            for key, tensor in tensors.items():
                group, rest = key.split("/", 1)
                groups[group][rest] = tensor
            checkpoint.optimiser.update(unpacked(optimiser, groups["packed"]))
        except (SafetensorError, KeyError, TypeError) as error:
            raise CHECKPOINT.damaged(origin, error) from None
        return checkpoint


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
