"""What the user asked to run on, checked against what exists."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import psutil
import torch

from raymotion.errors import InputError
from raymotion.execution.options import Compute
from raymotion.runtime.allocation import local_cpus, local_memory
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


def resolve(compute: Compute, nodes: Sequence[Node], place: str) -> tuple[Resources, int]:
    """Give a job's resources, and how many jobs fit at once on `nodes`."""
    cpus = sum(node_cpus for node_cpus, _ in nodes)
    gpus = sum(node_gpus for _, node_gpus in nodes)
    workers = compute.workers
    per_worker = float(gpus > 0) if compute.gpus_per_worker is None else compute.gpus_per_worker
    resources = Resources(workers, compute.cpus_per_worker, per_worker)
    jobs = resources.jobs_on(nodes)
    if not jobs:
        needs = f"{workers * compute.cpus_per_worker} CPUs and {workers * per_worker:g} GPUs"
        flag = "--gpus-per-worker" if workers * per_worker > gpus else "--cpus-per-worker"
        raise InputError(
            f"--workers {workers} needs {needs}, but {place} has {cpus:g} CPUs and {gpus:g} GPUs. "
            f"Lower --workers or {flag}, or give the --address of a larger cluster."
        )
    return resources, min(jobs, compute.concurrent or jobs)


def local_device(compute: Compute) -> torch.device:
    resources, _ = resolve(compute, [local_node()], "this machine")
    return worker_device(resources.gpus > 0)


def checked_compute(compute: Compute) -> Compute:
    """Fail before Ray starts if this machine is to run the jobs and cannot."""
    if compute.cluster_address is None:
        resolve(compute, [local_node()], "this machine")
        if compute.gpus_per_worker is None and not local_gpus():
            warn_of_unusable_gpu()
    return compute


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
