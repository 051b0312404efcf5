"""A stage's state as one safetensors file."""

from dataclasses import dataclass, field
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from raymotion.files import Format
from raymotion.storage import Folder

CHECKPOINT = Format("checkpoint", 1)
LATEST, FINISHED = "checkpoint.safetensors", "stage.safetensors"

Curve = list[dict[str, float]]
"""For each epoch, the mean of every loss term."""


@dataclass(frozen=True)
class Checkpoint:
    weights: dict[str, Tensor]
    curve: Curve
    """Its length is the number of epochs done, which places the learning rate schedule."""
    seed: int
    """Every generator is reseeded from this and the epoch's number, so the two are the whole random state."""
    optimiser: dict[int, dict[str, Tensor]] = field(default_factory=dict)
    core_seconds: float = 0.0
    """Training time so far, times the threads of all workers."""
    average: dict[str, Tensor] = field(default_factory=dict)
    execution: str = "fp32"
    """The precision of the last epoch, and whether it was compiled."""

    def save(self, folder: Folder, name: str) -> None:
        plain = {key: getattr(self, key) for key in ("curve", "seed", "core_seconds", "execution")}
        state = CHECKPOINT.dumps(plain).encode()
        tensors = {"state": torch.frombuffer(bytearray(state), dtype=torch.uint8)}
        tensors |= {f"weights/{key}": value for key, value in self.weights.items()}
        tensors |= {f"average/{key}": value.cpu().contiguous() for key, value in self.average.items()}
        for index, moments in self.optimiser.items():
            tensors |= {f"optimiser/{index}/{key}": value.cpu().contiguous() for key, value in moments.items()}
        folder.write(name, save(tensors))

    @classmethod
    def load(cls, folder: Folder, name: str) -> "Checkpoint":
        origin = f"{folder}/{name}"
        try:
            tensors = load(folder.read(name))
            state: dict[str, Any] = CHECKPOINT.loads(tensors.pop("state").numpy().tobytes(), origin)
        except (SafetensorError, KeyError) as error:
            raise CHECKPOINT.damaged(origin, error) from None
        checkpoint = cls(
            {}, state["curve"], state["seed"], {}, state["core_seconds"], {}, state.get("execution", "fp32")
        )
        for key, tensor in tensors.items():
            group, rest = key.split("/", 1)
            if group in ("weights", "average"):
                getattr(checkpoint, group)[rest] = tensor
            else:
                index, moment = rest.split("/")
                checkpoint.optimiser.setdefault(int(index), {})[moment] = tensor
        return checkpoint
