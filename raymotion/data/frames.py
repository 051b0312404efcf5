"""A corpus's frames as a tensor, on the device that makes the batches."""

import warnings

import numpy as np
import torch
from torch import Tensor

MOST_OF_A_GPU = 0.05
"""The share of a GPU's free memory that the frames may take. Their neighbour index takes as much again."""


def batch_device(frames: np.ndarray, device: torch.device) -> torch.device:
    """Choose where batches for `device` are made: there if the frames fit, else on the CPU."""
    fits = device.type == "cuda" and frames.nbytes <= MOST_OF_A_GPU * torch.cuda.mem_get_info(device)[0]
    return device if fits else torch.device("cpu")


def on_device(array: np.ndarray, device: torch.device) -> Tensor:
    """Give an array as a tensor that must not be written to, without waiting for a GPU. On the CPU it is no copy."""
    if array.flags.writeable:
        return torch.from_numpy(array).to(device, non_blocking=True)
    with warnings.catch_warnings(action="ignore"):  # Ray's object store and mapped files are read-only.
        return torch.from_numpy(array).to(device)


def clips_of(frames: Tensor, starts: Tensor, length: int) -> Tensor:
    """`[len(starts), length, ...]`. A clip is one run of memory, so it is copied in one piece."""
    return frames.unfold(0, length, 1).movedim(-1, 1).index_select(0, starts)
