"""How the workers of one job find each other."""

import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ray
import torch
import torch.distributed as dist
from ray.train.backend import Backend
from ray.train.torch import TorchConfig

from raymotion.cluster.session import Session
from raymotion.compat import RAY_TORCH_BACKEND, private


def torch_config(session: Session) -> TorchConfig:
    """On one machine they meet through a file: torch's TCP store listens on every interface, and makes DNS queries."""
    return _Config(gpus=session.resources.gpus > 0, folder=session.scratch if session.on_loopback else None)


@dataclass
class _Config(TorchConfig):
    gpus: bool = False
    folder: str | None = None

    @property
    def backend_cls(self) -> type[Backend]:
        return _Backend


class _Backend(private(RAY_TORCH_BACKEND)):  # type: ignore[misc]
    def on_start(self, worker_group: Any, backend_config: _Config) -> None:
        backend = "nccl" if backend_config.gpus and all(worker_group.execute(_sees_gpu)) else "gloo"
        if backend_config.folder is None:
            super().on_start(worker_group, replace(backend_config, backend=backend))
            return
        size, file = len(worker_group), str(Path(backend_config.folder) / uuid.uuid4().hex)
        ray.get([worker_group.execute_single_async(rank, _join, backend, file, rank, size) for rank in range(size)])


def _sees_gpu() -> bool:
    return torch.cuda.is_available()


def _join(backend: str, file: str, rank: int, size: int) -> None:
    dist.init_process_group(backend, store=dist.FileStore(file, size), rank=rank, world_size=size)
