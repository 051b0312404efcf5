"""clusters/slurm.sbatch on a real Slurm."""

import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from raymotion.execution.ray.connection import LOOPBACK_ENVIRONMENT
from tests.support.commands import run
from tests.support.faults import steps_by_trial, steps_in, still_running
from tests.support.slurm import slurm_cluster

pytestmark = pytest.mark.faults
SPACE = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"


@pytest.fixture(scope="module")
def slurm():
    # pytest's own folders have too long a path for a socket.
    with tempfile.TemporaryDirectory(dir="/tmp") as home, slurm_cluster(Path(home)) as cluster:
        cluster.environment |= LOOPBACK_ENVIRONMENT
        yield cluster


def processes_of(slurm):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            environment = process.environ()
            if "SLURM_JOB_ID" in environment and environment.get("SLURM_CONF") == slurm.environment["SLURM_CONF"]:
                found += [] if "preload/server.py" in " ".join(process.cmdline()) else [process]
    return found


def weights_in(folder):
    return [file.read_bytes() for file in sorted(folder.rglob("weights.safetensors"))]


def test_a_sweep_that_hits_its_time_limit_goes_on_from_another_node(slurm, tiny_folder, workspace, tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    options = "--data", tiny_folder, "--space", tmp_path / "space.yaml", "--trials", 2, "--samples", 5
    # Slurm looks at time limits every 30 s, and the two trials take longer than that.
    slow = "--set", "pause=0.9", "--set", f"diary={tmp_path}"
    job = slurm.submit("sweep", "toy:Toy", *options, *slow, "--name", "requeued", "--workspace", workspace)
    slurm.wait_until(lambda: steps_by_trial(tmp_path), job)
    first_node = slurm.field(job, "NodeList")
    minutes_used = int(slurm.field(job, "TimeUsed").partition(":")[0])
    slurm.call("scontrol", "update", f"JobId={job}", f"TimeLimit={minutes_used + 2}")
    slurm.wait_until(lambda: slurm.field(job, "State") == "PENDING", job)
    assert "Paused by SIGTERM" in slurm.output(job) and not still_running(processes_of(slurm))
    slurm.call("scontrol", "update", f"JobId={job}", "TimeLimit=60", f"ExcNodeList={first_node}", "StartTime=now")
    slurm.wait_until(lambda: slurm.field(job, "State") == "COMPLETED", job)

    assert slurm.field(job, "NodeList") != first_node and not still_running(processes_of(slurm))
    assert list(steps_by_trial(tmp_path).values()) == [list(range(24))] * 2
    assert run("sweep", "toy:Toy", *options, "--name", "undisturbed", workspace=workspace).code == 0
    assert weights_in(workspace / "sweeps/requeued") == weights_in(workspace / "sweeps/undisturbed") != []


def test_two_nodes_train_one_model_and_leave_nothing(slurm, tiny_folder, workspace, tmp_path):
    options = "--data", tiny_folder, "--workers", 2, "--set", f"diary={tmp_path}", "--workspace", workspace
    job = slurm.submit("train", "toy:Toy", *options, nodes=2)
    slurm.wait_until(lambda: slurm.field(job, "State") == "COMPLETED", job)
    assert {step.rank for step in steps_in(tmp_path)} == {0, 1} and "cross the network" in slurm.output(job)
    assert not still_running(processes_of(slurm))
