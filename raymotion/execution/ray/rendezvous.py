"""How the workers of one job find each other."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import ray
import torch
import torch.distributed as dist
from ray.exceptions import GetTimeoutError, RayTaskError
from ray.train.backend import Backend
from ray.train.torch import TorchConfig

from raymotion.errors import MachineError, summary
from raymotion.execution.ray.session import Session
from raymotion.runtime.compat import RAY_FREE_ADDRESS, RAY_TORCH_BACKEND, private

JOIN_SECONDS = 120.0
COLLECTIVE_TIMEOUT = timedelta(minutes=30)
"""The other workers wait this long while rank 0 validates, or trains a small stage alone."""


def torch_config(session: Session) -> TorchConfig:
    """Choose how the workers meet.

    On one machine they meet through a file: torch's TCP store listens on every interface, and makes DNS queries.
    """
    folder = session.scratch if session.on_loopback else None
    return _Config(gpus=session.resources.gpus > 0, folder=folder, join_seconds=JOIN_SECONDS)


@dataclass
class _Config(TorchConfig):
    gpus: bool = False
    folder: str | None = None
    join_seconds: float = JOIN_SECONDS

    @property
    def backend_cls(self) -> type[Backend]:
        return _Backend


class _Backend(private(RAY_TORCH_BACKEND)):  # type: ignore[misc]
    """Ray's own has one timeout for meeting and for every later collective."""

    def on_start(self, worker_group: Any, config: _Config) -> None:
        backend = "nccl" if config.gpus and all(worker_group.execute(_sees_gpu)) else "gloo"
        size = len(worker_group)
        place = str(Path(config.folder or "") / uuid.uuid4().hex)
        stores: list[Callable[[], dist.Store]] = [partial(dist.FileStore, place, size)] * size
        if config.folder is None:
            host, port = worker_group.execute_single(0, private(RAY_FREE_ADDRESS))
            place = f"{host}:{port}"
            timeout = timedelta(seconds=config.join_seconds)
            stores = [partial(_tcp_store, host, port, size, rank, timeout) for rank in range(size)]
        joins = [worker_group.execute_single_async(n, _join, backend, stores[n], n, size) for n in range(size)]
        try:
            ray.get(joins, timeout=config.join_seconds)
        except GetTimeoutError:
            raise MachineError(
                f"The {size} workers did not meet at {place} within {config.join_seconds:g} s. Nodes must reach each "
                "other on every TCP port."
            ) from None
        except RayTaskError as error:
            raise MachineError(f"The workers cannot start {backend} ({summary(error.cause)[-400:]}).") from None


def _sees_gpu() -> bool:
    return torch.cuda.is_available()


def _tcp_store(host: str, port: int, size: int, rank: int, timeout: timedelta) -> dist.Store:
    return dist.TCPStore(host, port, size, is_master=rank == 0, timeout=timeout)


def _join(backend: str, store: Callable[[], dist.Store], rank: int, size: int) -> None:
    dist.init_process_group(backend, store=store(), rank=rank, world_size=size, timeout=COLLECTIVE_TIMEOUT)
