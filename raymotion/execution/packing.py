"""How many jobs share a GPU. The first job has a whole one, and its peak memory decides for the rest."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from raymotion.execution.options import Compute
from raymotion.execution.resources import Node, Resources
from raymotion.training.job import Job, JobKey

MARGIN = 1.5
"""A job gets this much more memory than the first one took, because trials differ in size."""
RAY_STEPS = 10_000
"""Ray counts resources in these parts of one."""


class GpuPacking:
    def __init__(self, resources: Resources, nodes: Sequence[Node], concurrent: int | None = None) -> None:
        """`resources` are those of a job with a whole GPU. `concurrent` limits the jobs at once."""
        self._whole = resources
        self._nodes = nodes
        self._concurrent = concurrent or math.inf
        self._most_per_gpu = max(math.ceil(cpus // resources.threads / gpus) for cpus, gpus in nodes if gpus)
        self._per_gpu: int | None = None
        self._fewer: dict[int, int] = {}
        """For each trial or seed that ran out of memory, how many of its kind fit on a GPU."""
        self._given: dict[JobKey, int] = {}

    @property
    def usual(self) -> Resources:
        return self._one_of(self._per_gpu or 1)

    @property
    def slots(self) -> int:
        """How many usual jobs run at once."""
        return int(min(self._concurrent, self.usual.jobs_on(self._nodes)))

    @property
    def most_slots(self) -> int:
        return int(min(self._concurrent, self._one_of(self._most_per_gpu).jobs_on(self._nodes)))

    def measured(self, peak: float) -> bool:
        """Take note of a job's peak memory, as a share of its GPU's. Tell whether that changed the packing."""
        if self._per_gpu is not None:
            return False
        fitting = math.floor(1 / (MARGIN * peak)) if peak else self._most_per_gpu
        self._per_gpu = max(1, min(fitting, self._most_per_gpu))
        return self._per_gpu > 1

    def place(self, job: Job, running: Collection[Job]) -> Resources | None:
        """Give a job its resources, or None while the running ones leave it too little."""
        per_gpu = self._fewer.get(job.number, self._per_gpu or 1)
        taken = sum(self._one_of(self._given[other.key]).gpus for other in running)
        if taken + self._one_of(per_gpu).gpus > sum(gpus for _, gpus in self._nodes) + 1e-9:
            return None
        self._given[job.key] = per_gpu
        return self._one_of(per_gpu)

    def enlarge(self, job: Job) -> Resources | None:
        """Give a job that ran out of memory at least twice its share from now on. None if it had a whole GPU."""
        if self._given[job.key] == 1:
            return None
        self._fewer[job.number] = self._given[job.key] // 2
        return self._one_of(self._fewer[job.number])

    def _one_of(self, per_gpu: int) -> Resources:
        return replace(self._whole, gpus=RAY_STEPS // per_gpu / RAY_STEPS)


def packing_for(compute: Compute, resources: Resources, nodes: Sequence[Node]) -> GpuPacking | None:
    """Make the packing, unless the share is fixed or jobs cannot share."""
    is_free = compute.gpus_per_worker is None and resources.gpus and resources.workers == 1
    return GpuPacking(resources, nodes, compute.concurrent) if is_free and not compute.is_without_ray else None
