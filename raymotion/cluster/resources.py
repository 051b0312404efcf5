"""What the user asked to run on, checked against what exists."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import psutil
import torch

from raymotion.allocation import local_cpus, local_memory
from raymotion.errors import InputError
from raymotion.limits import MOST_WORKERS, require_at_most
from raymotion.runtime.devices import local_gpus, warn_of_unusable_gpu, worker_device

Node = tuple[float, float]
"""A count of CPUs and of GPUs."""
OBJECT_STORE_SHARE = 0.3
LARGEST_OBJECT_STORE = 8 << 30
"""It holds only the corpora. Ray refuses over 10 GB where /dev/shm is smaller."""


@dataclass(frozen=True)
class Resources:
    """What one job needs."""

    workers: int
    threads: int
    gpus: float
    """Per worker."""

    @property
    def bundle(self) -> dict[str, float]:
        return {"CPU": self.threads, "GPU": self.gpus} if self.gpus else {"CPU": self.threads}

    def describe(self) -> str:
        each = " and ".join(f"{amount:g} {name}" for name, amount in self.bundle.items())
        return each if self.workers == 1 else f"{self.workers} workers of {each}"

    def jobs_on(self, nodes: Sequence[Node]) -> int:
        """A job's workers spread over several nodes only if no node can hold them all."""
        return self.whole_jobs_on(nodes) or sum(self.workers_on(*node) for node in nodes) // self.workers

    def whole_jobs_on(self, nodes: Sequence[Node]) -> int:
        return sum(self.workers_on(*node) // self.workers for node in nodes)

    def workers_on(self, cpus: float, gpus: float) -> int:
        """How many workers fit on a node. A fraction of a GPU cannot span two."""
        by_cpu = int(cpus // self.threads)
        if not self.gpus:
            return by_cpu
        return min(by_cpu, int(gpus) * math.floor(1 / self.gpus + 1e-9))


@dataclass(frozen=True)
class Compute:
    """The command line's view. Without `gpus_per_worker`, a worker takes a GPU if there are any."""

    workers: int = 1
    gpus_per_worker: float | None = None
    cpus_per_worker: int = 1
    address: str | None = None
    concurrent: int | None = None
    """The most jobs at once. The default is as many as fit."""
    verbose: bool = False
    """Show the workers' own output, and Ray Tune's table."""

    def __post_init__(self) -> None:
        counts = {"--workers": self.workers, "--cpus-per-worker": self.cpus_per_worker, "--concurrent": self.concurrent}
        for flag, value in counts.items():
            if value is not None and value < 1:
                raise InputError(f"{flag} must be at least 1, not {value}.")
            require_at_most(flag, value, MOST_WORKERS)
        gpus = self.gpus_per_worker
        if gpus is not None and not (gpus == 0 or 0.01 <= gpus <= 1):
            raise InputError(
                f"--gpus-per-worker must be 0, or from 0.01 to 1, not {gpus:g}. A worker drives one GPU: use "
                "--workers for more."
            )
        if gpus and gpus < 1 and self.workers > 1:
            raise InputError("NCCL needs a whole GPU for each worker. Use --gpus-per-worker 1, or --workers 1.")

    @property
    def cluster_address(self) -> str | None:
        """The Ray to join, or None to start a private one. Ray jobs get their address from the environment."""
        address = self.address or os.environ.get("RAY_ADDRESS") or os.environ.get("RAYMOTION_ADDRESS")
        return None if address in (None, "", "local") else address

    def resolve(self, nodes: Sequence[Node], place: str) -> tuple[Resources, int]:
        """A job's resources, and how many jobs fit at once on `nodes`."""
        cpus = sum(node_cpus for node_cpus, _ in nodes)
        gpus = sum(node_gpus for _, node_gpus in nodes)
        per_worker = float(gpus > 0) if self.gpus_per_worker is None else self.gpus_per_worker
        resources = Resources(self.workers, self.cpus_per_worker, per_worker)
        jobs = resources.jobs_on(nodes)
        if not jobs:
            needs = f"{self.workers * self.cpus_per_worker} CPUs and {self.workers * per_worker:g} GPUs"
            flag = "--gpus-per-worker" if self.workers * per_worker > gpus else "--cpus-per-worker"
            raise InputError(
                f"--workers {self.workers} needs {needs}, but {place} has {cpus:g} CPUs and {gpus:g} GPUs. "
                f"Lower --workers or {flag}, or give the --address of a larger cluster."
            )
        return resources, min(jobs, self.concurrent or jobs)

    def local_resources(self) -> Resources:
        return self.resolve([local_node()], "this machine")[0]

    def local_device(self) -> torch.device:
        return worker_device(self.local_resources().gpus > 0)

    def checked(self) -> Self:
        """Fail before Ray starts if this machine is to run the job and cannot."""
        if self.cluster_address is None:
            self.local_resources()
            if self.gpus_per_worker is None and not local_gpus():
                warn_of_unusable_gpu()
        return self


def local_node() -> Node:
    return local_cpus(), local_gpus()


def offered_to_ray() -> dict[str, int]:
    """Say what a Ray node here may use. Ray itself would count the whole machine, and cards that torch cannot see."""
    offer = {"num_cpus": local_cpus(), "num_gpus": local_gpus()}
    memory = local_memory()
    if memory < psutil.virtual_memory().total:
        offer["object_store_memory"] = min(int(OBJECT_STORE_SHARE * memory), LARGEST_OBJECT_STORE)
        offer["memory"] = memory - offer["object_store_memory"]
    return offer
