"""Let a sequence model step over several frames at a time."""

import math

import numpy as np
import torch
from torch import Tensor, nn


class Timeline(nn.Module):
    """Key frames about `stride` apart, with straight lines between them. A stride of 1 changes nothing.

    The last observed frame and the last predicted one are always key frames. Poses are flat, `[..., frames, D]`.
    """

    _keys: Tensor
    _interpolation: Tensor

    def __init__(self, history: int, horizon: int, stride: int, steps: int | None = None) -> None:
        super().__init__()
        self.stride = stride
        self.past_steps = math.ceil(history / stride)
        self.steps = steps or math.ceil(horizon / stride)
        self.frames_per_step = horizon / self.steps
        times = np.linspace(0, horizon, self.steps + 1).round()
        rows = [np.interp(np.arange(1, horizon + 1), times, spike) for spike in np.eye(len(times))]
        self.register_buffer("_keys", torch.tensor(times[1:] - 1, dtype=torch.long), persistent=False)
        self.register_buffer("_interpolation", torch.tensor(np.array(rows).T, dtype=torch.float32), persistent=False)

    def past(self, history: Tensor) -> Tensor:
        return history[..., (history.shape[-2] - 1) % self.stride :: self.stride, :]

    def future(self, future: Tensor) -> Tensor:
        return future if self.stride == 1 else future.index_select(-2, self._keys)

    def fill(self, last: Tensor, keys: Tensor) -> Tensor:
        """All future frames `[B, K, T, D]`, from the last observed pose `[B, D]` and `keys [B, K, steps, D]`."""
        if self.stride == 1:
            return keys
        return self._interpolation @ torch.cat([last[:, None, None].expand_as(keys[:, :, :1]), keys], dim=2)

    def first_step(self, last: Tensor, keys: Tensor) -> Tensor:
        """`[B, K, D]`: how far the first future frame is from the last observed one."""
        return (keys[:, :, 0] - last[:, None]) * self._interpolation[0, 1]
