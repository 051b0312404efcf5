"""`lab.yaml` under Ray's own autoscaler, with SSH mocked."""

import os
import subprocess
import time
from unittest import mock

import pytest
import yaml
from ray.autoscaler._private.autoscaler import StandardAutoscaler
from ray.autoscaler._private.commands import _bootstrap_config
from ray.autoscaler._private.load_metrics import LoadMetrics
from ray.autoscaler._private.util import with_envs

from tests.support.commands import PROJECT


def lab_file():
    return yaml.safe_load((PROJECT / "clusters" / "lab.yaml").read_text())


def test_the_head_runs_the_first_autoscaler_although_ray_up_asks_for_the_second():
    (start,) = [command for command in lab_file()["head_start_ray_commands"] if "ray start" in command]
    (command,) = with_envs([start], {"RAY_enable_autoscaler_v2": "1"})
    script = f'ray() {{ echo "$RAY_enable_autoscaler_v2"; }}; {command}'
    assert subprocess.check_output(["bash", "-c", script], env={"PATH": os.defpath}, text=True) == "0\n"


@pytest.mark.parametrize("count", [1, 2, 4])
def test_every_listed_worker_is_installed_and_started(count, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.chdir(PROJECT)
    (key := tmp_path / "key").touch()
    workers = [f"127.0.0.{number + 2}" for number in range(count)]
    config = lab_file() | {"cluster_name": f"lab-{count}", "file_mounts": {}}
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": workers}
    config["auth"]["ssh_private_key"] = str(key)
    config = _bootstrap_config(config, no_config_cache=True)
    ssh = mock.Mock(**{"check_output.return_value": b""})
    autoscaler = StandardAutoscaler(lambda: config, LoadMetrics(), mock.Mock(), process_runner=ssh, update_interval_s=0)
    head = {"ray-node-type": "head", "ray-user-node-type": config["head_node_type"], "ray-node-status": "up-to-date"}
    autoscaler.provider.create_node({}, head, 1)

    def reached_with(text):
        commands = [" ".join(call.args[0]) for call in list(ssh.mock_calls)]
        return [worker for worker in workers if any(f"@{worker} " in each and text in each for each in commands)]

    deadline = time.monotonic() + 30
    while reached_with("ray start") != workers and time.monotonic() < deadline:
        autoscaler.update()
        time.sleep(0.1)
    assert reached_with("install.sh") == reached_with("ray start") == workers
