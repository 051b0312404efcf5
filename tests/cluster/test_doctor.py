"""`raymotion doctor` on this machine, and on a local cluster of three nodes with a fault on each."""

import json
import os
import subprocess
import sys
from unittest import mock

import pytest
import torch

from raymotion.doctor import checks, steps
from raymotion.execution.cluster_files.shape import read_cluster_file, shape_of
from raymotion.execution.ray.connection import LOOPBACK_ENVIRONMENT
from raymotion.runtime import compilation
from raymotion.storage import LocalFolder
from tests.support.commands import PROJECT, PYTHONPATH, run
from tests.support.faults import fake_nvidia_smi
from tests.support.servers import ray_nodes, require_private_mounts

pytestmark = pytest.mark.slow

LAUNCH_FAILURE = """
import sys, ray
from ray._raylet import GcsClient
from ray.core.generated.autoscaler_pb2 import AutoscalingState
state = AutoscalingState(autoscaler_state_version=1)
state.failed_instance_requests.add(ray_node_type_name="one_gpu", count=1, reason="MaxSpotInstanceCountExceeded")
ray.init(sys.argv[1])
GcsClient(sys.argv[1]).report_autoscaling_state(state.SerializeToString())
"""


def failures(finished):
    assert finished.code == 1, finished.err
    return [
        (each["check"], each["detail"]) for each in json.loads(finished.out)["checks"] if each["status"] == "failed"
    ]


def test_this_machine_passes(tmp_path):
    finished = run("doctor", workspace=tmp_path)
    assert finished.code == 0 and "No check failed" in finished.out and "2 workers on 1 node" in finished.out
    assert not list(tmp_path.iterdir())


@pytest.mark.faults
def test_three_nodes_pass_and_then_each_injected_fault_is_named(tmp_path, bucket):
    require_private_mounts()
    (hidden := tmp_path / "head").mkdir()
    (stale := tmp_path / "site" / "optuna-4.0.0.dist-info").mkdir(parents=True)
    (stale / "METADATA").write_text("Name: optuna\nVersion: 4.0.0\n")
    env = os.environ | LOOPBACK_ENVIRONMENT
    with ray_nodes(tmp_path, hidden) as nodes:
        nodes.add("second", cpus=1)
        nodes.add("third", cpus=1)
        doctor = "doctor", "--address", nodes.address, "--json"
        healthy = run(*doctor, "--storage", bucket, workspace=hidden, env=env).json
        assert [check["status"] for check in healthy["checks"] if check["check"] != "compile"] == ["ok"] * 13
        assert healthy["checks"][-1]["detail"] == "3 workers on 3 nodes, over gloo"

        nodes.remove("second")
        nodes.remove("third")
        nodes.add("stale", cpus=1, env={"PYTHONPATH": f"{stale.parent}:{PYTHONPATH}", "GLOO_SOCKET_IFNAME": "absent0"})
        nodes.add("old", cpus=1, env={"PATH": f"{fake_nvidia_smi(tmp_path)}:{os.environ['PATH']}"})
        subprocess.run([sys.executable, "-c", LAUNCH_FAILURE, nodes.address], env=env, check=True, capture_output=True)
        autoscaled = env | {"RAYMOTION_CLUSTER_FILE": str(PROJECT / "clusters" / "aws.yaml")}
        found = failures(run(*doctor, workspace=hidden, env=autoscaled))
    assert sum(check == "storage" and "cannot see" in detail for check, detail in found) == 3
    causes = dict(found)
    assert "optuna is 4.0.0" in causes["versions"] and "absent0" in causes["all-reduce"]
    assert "MaxSpotInstanceCountExceeded" in causes["autoscaler"] and "4 vCPUs of the AWS quota" in causes["autoscaler"]
    assert torch.cuda.is_available() or "Tesla V100, driver 535" in causes["GPU"]


def test_a_device_that_computes_wrongly_is_named(monkeypatch):
    expected = steps.losses_on(torch.device("cpu"))
    linear = torch.nn.functional.linear
    monkeypatch.setattr(torch.nn.functional, "linear", lambda *arguments: 1.5 * linear(*arguments))
    found = checks.checked("node", "methods", lambda: checks.check_methods(expected))
    assert found.status == "failed" and "differs from the CPU's" in found.detail


def test_a_compiler_that_fails_is_named(monkeypatch):
    monkeypatch.setattr(compilation, "_compiled", mock.Mock(side_effect=FileNotFoundError("no cc")))
    found = checks.checked("node", "compile", lambda: checks.check_compile(torch.device("cpu")))
    assert found.status == "failed" and "no cc" in found.detail and "C compiler" in found.detail


@pytest.mark.parametrize(("live", "status"), [(2, "failed"), (3, "ok")])
def test_the_live_nodes_are_compared_with_the_file(live, status):
    shape = shape_of(read_cluster_file(PROJECT / "clusters" / "lab.yaml"))
    assert checks.checked("all", "nodes", lambda: checks.check_nodes(shape, live)).status == status


def test_storage_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    (tmp_path / "marker").touch()
    monkeypatch.setattr(os, "fsync", lambda _: os.write(os.open("/dev/full", os.O_WRONLY), b"1"))
    found = checks.checked("node", "storage", lambda: checks.check_storage(LocalFolder(tmp_path), "marker"))
    assert found.status == "failed" and "disk is full" in found.detail


@pytest.mark.gpu
def test_every_method_gives_the_cpus_losses_on_a_gpu():
    assert "on cuda are within" in checks.check_methods(None)
