"""The workers that train one model together."""

from dataclasses import dataclass
from typing import TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

T = TypeVar("T")


@dataclass(frozen=True)
class ProcessGroup:
    """One worker's view of torch's default process group. A world size of 1 needs none."""

    device: torch.device
    rank: int = 0
    world_size: int = 1

    @property
    def is_rank_zero(self) -> bool:
        return self.rank == 0

    def local_batch_size(self, total: int) -> int:
        """The workers' sizes add up to `total` exactly."""
        return total // self.world_size + (self.rank < total % self.world_size)

    def broadcast(self, value: T) -> T:
        """Rank 0's value. The other ranks wait for it."""
        box = [value]
        if self.world_size > 1:
            dist.broadcast_object_list(box, src=0)
        return box[0]

    def all_gather(self, value: T) -> list[T]:
        values = [value] * self.world_size
        if self.world_size > 1:
            dist.all_gather_object(values, value)
        return values

    def all_reduce_mean_(self, tensor: Tensor) -> Tensor:
        if self.world_size > 1:
            dist.all_reduce(tensor)
            tensor /= self.world_size
        return tensor

    def average_all_(self, tensors: list[Tensor]) -> None:
        """Average the tensors over the workers, in place and in one all-reduce."""
        if self.world_size > 1 and tensors:
            means = self.all_reduce_mean_(torch.cat([tensor.flatten() for tensor in tensors]))
            for tensor, mean in zip(tensors, means.split([tensor.numel() for tensor in tensors]), strict=True):
                tensor.copy_(mean.view_as(tensor))
