"""The CPUs, memory and GPUs that this process was given, by its affinity, its control groups or its Slurm job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
_GPU_VARIABLES = ("CUDA_VISIBLE_DEVICES", "SLURM_GPUS_ON_NODE", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS")


def local_cpus() -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    from_slurm = _count_in("SLURM_CPUS_ON_NODE") or _count_in("SLURM_CPUS_PER_TASK") or affinity
    return max(1, math.floor(min(affinity, from_slurm, *_cpu_quotas())))


def local_memory() -> int:
    """Give the bytes of memory that this process and its children may use."""
    megabytes = (
        _count_in("SLURM_MEM_PER_NODE")
        or _count_in("SLURM_MEM_PER_CPU") * local_cpus()
        or _count_in("SLURM_MEM_PER_GPU") * _count_in("SLURM_GPUS_ON_NODE")
    )
    installed = int(psutil.virtual_memory().total)
    return min(installed, megabytes << 20 or installed, *_memory_limits())


def may_use_gpus() -> bool:
    """Tell whether the GPUs that torch sees are ours. A Slurm job that asked for none may see other jobs' cards."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return False
    return "SLURM_JOB_ID" not in os.environ or any(name in os.environ for name in _GPU_VARIABLES)


def _count_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _cpu_quotas() -> Iterator[float]:
    for group in _own_cgroups("cpu"):
        quota = _numbers_in(group / "cpu.max") or _numbers_in(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if quota:
            yield quota[0] / quota[1]


def _memory_limits() -> Iterator[int]:
    for group in _own_cgroups("memory"):
        yield from _numbers_in(group / "memory.max") or _numbers_in(group / "memory.limit_in_bytes")


def _own_cgroups(controller: str) -> Iterator[Path]:
    """List this process's control group and those above it, in version 1 or 2. The limit may be on any of them."""
    lines = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / level for level in (own, *own.parents))


def _numbers_in(*files: Path) -> list[int]:
    """Read the files' numbers. Gives none if a file is missing, or says `max` or -1 for no limit."""
    with suppress(OSError):
        words = [word for file in files for word in file.read_text().split()]
        if all(word.isdecimal() for word in words):
            return [int(word) for word in words]
    return []
