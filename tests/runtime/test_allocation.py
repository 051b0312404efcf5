import os

import pytest
import torch

from raymotion.errors import InputError
from raymotion.execution.options import Compute
from raymotion.execution.resources import local_node, offered_to_ray, resolve
from raymotion.limits import require_memory
from raymotion.runtime import allocation
from raymotion.runtime.devices import default_device

GIB = 1 << 30


@pytest.fixture(autouse=True)
def large_node(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "CUDA_VISIBLE"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(128)), raising=False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(allocation, "CGROUPS", tmp_path)
    monkeypatch.setattr(allocation, "OWN_CGROUPS", tmp_path / "own")


@pytest.mark.parametrize(
    ("variables", "cpus", "gpus"),
    [
        ({"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_NODE": "2048"}, 4, 0),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_CPU": "512"}, 4, 0),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_GPUS_ON_NODE": "4", "SLURM_MEM_PER_GPU": "512"}, 8, 4),
    ],
)
def test_ray_is_offered_what_slurm_gave_the_job(monkeypatch, variables, cpus, gpus):
    for name, value in (variables | {"SLURM_JOB_ID": "7"}).items():
        monkeypatch.setenv(name, value)
    offer = offered_to_ray()
    assert (offer["num_cpus"], offer["num_gpus"]) == (cpus, gpus)
    assert offer["memory"] + offer["object_store_memory"] == 2 * GIB
    with pytest.raises(InputError, match=r"2\.0 GiB"):
        require_memory(GIB + 1, "It", "")


def test_a_job_without_gpus_leaves_the_nodes_cards_alone(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert default_device().type == "cpu"
    assert resolve(Compute(), [local_node()], "here")[0].gpus == 0


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": GIB, "slurm/job_7/step_0/memory.max": "max", "slurm/cpu.max": "300000 100000"},
        ),
        (
            "4:memory:/job_7\n3:cpu,cpuacct:/job_7",
            {
                "memory/job_7/memory.limit_in_bytes": GIB,
                "cpu,cpuacct/job_7/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/job_7/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
)
def test_a_limit_on_any_control_group_above_the_process_counts(tmp_path, own, files):
    for name, content in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (allocation.local_cpus(), allocation.local_memory()) == (3, GIB)
