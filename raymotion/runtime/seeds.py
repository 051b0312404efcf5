"""Seeded randomness."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from raymotion.errors import InputError

MAX_SEED = 2**32 - 1


def checked_seed(seed: int) -> int:
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"--seed {seed} is out of range. Use 0 to {MAX_SEED}.")
    return seed


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed torch inside the block, and give the caller its random state back afterwards."""
    gpus = [device] if device is not None and device.type in ("cuda", "mps") else []
    with torch.random.fork_rng(devices=gpus, device_type=gpus[0].type if gpus else "cuda"):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            if gpu.type == "mps":
                torch.mps.manual_seed(seed)
            else:
                with torch.cuda.device(gpu):
                    torch.cuda.manual_seed(seed)
        yield


def generators_on(device: torch.device) -> dict[str, Tensor]:
    """The random state of torch, for a checkpoint."""
    return {"cpu": torch.get_rng_state()} | (
        {"cuda": torch.cuda.get_rng_state(device)} if device.type == "cuda" else {}
    )


def set_generators(states: dict[str, Tensor], device: torch.device) -> None:
    if "cpu" in states:
        torch.set_rng_state(states["cpu"])
    if "cuda" in states and device.type == "cuda":
        torch.cuda.set_rng_state(states["cuda"], device)
