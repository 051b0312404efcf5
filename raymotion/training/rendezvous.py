"""How the workers of one job find each other."""

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
import torch.distributed as dist
from ray.train.backend import Backend
from ray.train.torch import TorchConfig

from raymotion.cluster.session import Session


class _FileBackend(Backend):
    share_cuda_visible_devices = True

    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        size, file = len(worker_group), str(Path(backend_config.folder) / uuid.uuid4().hex)
        joins = [
            worker_group.execute_single_async(rank, _join, backend_config.backend, file, rank, size)
            for rank in range(size)
        ]
        ray.get(joins)


def _join(backend: str, file: str, rank: int, size: int) -> None:
    dist.init_process_group(backend, store=dist.FileStore(file, size), rank=rank, world_size=size)


@dataclass
class _FileConfig(TorchConfig):
    folder: str = ""

    @property
    def backend_cls(self) -> type[Backend]:
        return _FileBackend


def torch_config(session: Session) -> TorchConfig:
    """A private Ray meets through a file: torch's TCP store listens on every interface, and makes DNS queries."""
    backend = "nccl" if session.resources.gpus else "gloo"
    return _FileConfig(backend, folder=session.scratch) if session.private else TorchConfig(backend)
