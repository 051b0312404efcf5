"""Faults with real processes, on a local cluster of several nodes that see none of the drivers' files."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from raymotion.execution.ray.connection import LOOPBACK_ENVIRONMENT
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT, SUPPORT, finish, run, start
from tests.support.faults import Gate, steps_by_trial, steps_in, wait_for
from tests.support.records import mlflow_client, sweep_runs
from tests.support.servers import PRIVATE_MOUNTS, free_port, ray_nodes, require_private_mounts, serving

pytestmark = pytest.mark.faults
SPACE = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"


@pytest.fixture(scope="module")
def heads(tmp_path_factory):
    return tmp_path_factory.mktemp("heads")


@pytest.fixture(scope="module")
def nodes(aws, heads, tmp_path_factory):
    require_private_mounts()
    with ray_nodes(tmp_path_factory.mktemp("node"), hidden=heads) as cluster, pytest.MonkeyPatch.context() as patch:
        for name, value in (LOOPBACK_ENVIRONMENT | {"RAY_ADDRESS": cluster.address}).items():
            patch.setenv(name, value)
        yield cluster


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    return "sweep", "toy:Toy", "--space", tmp_path / "space.yaml", "--samples", 5, "--set", f"diary={tmp_path}"


def test_nodes_without_shared_storage_are_refused_with_the_fix(nodes, heads, sweep, tiny_folder):
    run(*sweep, "--data", tiny_folder, workspace=heads / "alone").assert_refused("cannot see", "--storage s3://")


def checkpoints_in(bucket):
    return [name for name in Workspace.at("unused", bucket).storage.files() if "checkpoint" in name]


def test_a_sweep_on_s3_waits_for_nodes_and_survives_losing_one_and_its_head(
    nodes, heads, bucket, sweep, tiny_folder, tmp_path, time_scale
):
    first, second, log = heads / "first", heads / "second", tmp_path / "log"
    assert (
        run("data", "import", tiny_folder, "--name", "tiny", "--storage", bucket, workspace=heads / "laptop").code == 0
    )
    options = "--data", "tiny", "--storage", bucket, "--name", "spot", "--json"
    gate = Gate(tmp_path)
    command = (*sweep, *options, "--gpus-per-worker", 0.5, "--concurrent", 2, "--trials", 4)
    autoscaled = os.environ | {"RAYMOTION_CLUSTER_FILE": str(PROJECT / "clusters" / "aws.yaml")}
    with log.open("w") as errors:
        driver = start(*command, workspace=first, env=autoscaled, stderr=errors)
    wait_for(lambda: "Waiting for nodes" in log.read_text(), driver)
    rival = start(*command, workspace=second)
    finish(rival).assert_refused("in use by another process")

    nodes.add("spot", cpus=2, gpus=1)
    # Two trials share the one GPU, and both are past their first epoch of 8 steps.
    wait_for(lambda: len(gate.holding()) == len(checkpoints_in(bucket)) == 2, driver)
    nodes.remove("spot")
    gate.let_through(gate.holding())
    nodes.add("another", cpus=2, gpus=1)
    wait_for(lambda: len(re.findall("Trial . complete", log.read_text())) >= 2 and gate.holding(), driver)
    driver.kill()
    finish(driver)
    gate.open()
    assert "lost a worker" in log.read_text() and "torch sees none" in log.read_text()

    result = run(*command, workspace=second).json
    nodes.remove("another")
    assert [(trial["number"], trial["state"]) for trial in result["trials"]] == [(n, "complete") for n in range(4)]
    steps = steps_by_trial(tmp_path)
    assert len(steps) == 4 and all(set(own) == set(range(24)) for own in steps.values())
    assert [steps[trial["params"]["spread"]].count(0) for trial in result["trials"][:2]] == [1, 1]
    assert (second / "sweeps/spot/trials/0000/model/weights.safetensors").exists()
    parent, children = sweep_runs(mlflow_client(second), "spot")
    assert [each.info.status for each in [parent, *children]] == ["FINISHED"] * 5
    stored = Workspace.at(second, bucket).storage.files()
    assert "sweeps/spot/journal.log" in stored and not [name for name in stored if "checkpoint" in name]


def test_a_two_worker_run_goes_on_from_its_checkpoint_when_a_worker_is_killed(
    nodes, heads, bucket, tiny_folder, tmp_path
):
    nodes.add("left", cpus=1, gpus=1)
    nodes.add("right", cpus=1, gpus=1)
    options = "--data", tiny_folder, "--storage", bucket, "--workers", 2, "--json"
    gate = Gate(tmp_path)
    driver = start("train", "toy:Toy", *options, "--set", f"diary={tmp_path}", workspace=heads / "pair")
    wait_for(lambda: gate.holding() and checkpoints_in(bucket), driver)
    victim = next(step.pid for step in steps_in(tmp_path) if step.rank == 1)
    with Path(f"/proc/{victim}/fd/2").open("a") as errors:
        print("Watchdog caught collective operation timeout\nframe #0: c10::Error", file=errors)
    os.kill(victim, signal.SIGKILL)
    gate.open()
    finished = finish(driver)
    nodes.remove("left")
    nodes.remove("right")
    assert finished.json["metrics"]["ade"] > 0 and "lost a worker" in finished.err
    assert {step.rank for step in steps_in(tmp_path)[-8:]} == {0, 1}
    assert re.search('error output of worker 1 ends: ".*Watchdog caught collective operation timeout"', finished.err)
    (steps,) = steps_by_trial(tmp_path).values()
    assert steps.count(0) == 1 and steps[-1] == 23 and len(steps) > 24


def test_training_goes_on_while_mlflow_is_down_and_the_records_catch_up(
    nodes, heads, bucket, sweep, tiny_folder, tmp_path, workspace
):
    from mlflow import MlflowClient

    port, server = free_port(), tmp_path / "server"
    (server / "mlflow").mkdir(parents=True)
    mlflow_client(server)
    store = "--backend-store-uri", f"sqlite:///{server}/mlflow/mlflow.db", "--artifacts-destination", server / "files"
    serve = port, "mlflow", "server", *store, "--port", port, "--workers", 1
    lean = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    options = "--data", tiny_folder, "--storage", bucket, "--name", "outage", "--trials", 3
    gate = Gate(tmp_path)
    with serving(*serve, env=lean) as url:
        driver = start(
            *sweep, *options, "--json", workspace=heads / "outage", env=os.environ | {"MLFLOW_TRACKING_URI": url}
        )
        wait_for(gate.holding, driver)
    gate.open()
    wait_for(lambda: len(steps_by_trial(tmp_path)) == 3, driver)
    with serving(*serve, env=lean):
        finished = finish(driver)
        assert "does not answer" in finished.err and "answers again" in finished.err
        parent, children = sweep_runs(client := MlflowClient(url), "outage")
        assert [each.info.status for each in [parent, *children]] == ["FINISHED"] * 4
        for child, trial in zip(children, finished.json["trials"], strict=True):
            assert child.data.metrics["ade"] == trial["metrics"]["ade"]
            assert [point.step for point in client.get_metric_history(child.info.run_id, "fit/error")] == [1, 2, 3]
        assert list((server / "files").rglob("front.png"))
    assert not (heads / "outage" / "mlflow" / "mlflow.db").exists()


def test_a_full_disk_leaves_the_previous_checkpoint_to_resume_from(tiny_folder, workspace, tmp_path, monkeypatch):
    require_private_mounts()
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    (disk := tmp_path / "disk").mkdir()
    options = "--data", tiny_folder, "--storage", disk, "--workspace", workspace, "--set", f"diary={tmp_path}"
    fault = "--set", "fault=disk", "--set", "pause=0.05"  # The pause lets the first checkpoint finish.
    train = shlex.join(map(str, [sys.executable, "-m", "raymotion", "train", "toy:Toy", *options, *fault]))
    script = (
        f'mount -t tmpfs -o size=8m none "$0"; FILLER="$0/filler" {train}; echo "status $?"; rm "$0/filler"; {train}'
    )
    done = subprocess.run([*PRIVATE_MOUNTS, "sh", "-c", script, disk], cwd=SUPPORT, capture_output=True, text=True)
    assert "status 1" in done.stdout and "Error: The disk is full" in done.stderr and "Traceback" not in done.stderr
    assert done.returncode == 0, done.stderr
    # The checkpoint is written in the background, so training goes on for a moment after the write fails.
    (steps,) = steps_by_trial(tmp_path).values()
    assert len(steps) >= 32 and steps == [*range(len(steps) - 16), *range(8, 24)]


def test_the_documented_method_sweeps_on_a_remote_node(nodes, heads, bucket, tiny_folder):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (PROJECT / "docs" / "own-method.md").read_text(), re.DOTALL))
    (home := heads / "researcher").mkdir()
    (home / "noisy_mlp.py").write_text(blocks["python"])
    (home / "noisy_mlp.yaml").write_text(blocks["yaml"])
    options = "--data", tiny_folder, "--storage", bucket, "--trials", 2, "--json"
    result = run(*blocks["sh"].split()[1:], *options, workspace=heads / "alone", cwd=home).json
    assert [trial["state"] for trial in result["trials"]] == ["complete", "complete"]
    assert result["trials"][0]["metrics"]["ade"] < result["reference"]["ade"]
