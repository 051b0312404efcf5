"""A local run contacts nothing beyond loopback. The run is traced inside a network namespace that has no way out."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import PROJECT, run

ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "isolated"]
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


# With -D the exit status is the command's own. strace sometimes fails as Ray kills its last processes.
STRACE = [
    "strace",
    "-D",
    "-f",
    "--seccomp-bpf",
    "-e",
    "trace=connect,bind,sendto,sendmsg",
    "-e",
    "signal=none",
    "-s",
    "0",
]
pytestmark = pytest.mark.faults


@pytest.fixture
def traced(tmp_path):
    """A command's prefix, and its environment, with none of the switches that a test machine may have set."""
    if not (shutil.which("strace") and shutil.which("unshare")) or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs strace, and permission to make a network namespace")
    (home := tmp_path / "home").mkdir()
    environment = {"HOME": str(home), "PATH": os.environ["PATH"], "PYTHONPATH": str(PROJECT)}
    return [*ISOLATED, *STRACE, "-o", str(tmp_path / "trace")], environment


def addresses_in(trace):
    return set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', trace.read_text()))


def test_a_two_worker_sweep_stays_on_loopback(traced, tiny_folder, workspace, tmp_path):
    small = ["epochs=1", "samples_per_epoch=32", "width=8"]
    result = run(
        *("sweep", "gsps", "--data", tiny_folder, "--trials", 1, "--workers", 2, "--json", "--name", "traced"),
        *(word for change in small for word in ("--set", change)),
        workspace=workspace,
        prefix=traced[0],
        env=traced[1],
    ).json
    assert result["trials"][0]["state"] == "complete"
    assert {"127.0.0.1"} <= addresses_in(tmp_path / "trace") <= LOOPBACK
    assert not (tmp_path / "home" / "ray_bootstrap_config.yaml").exists()


def test_the_documented_torch_trainer_learns_and_its_ray_asks_no_cloud(traced, tiny_folder, tmp_path):
    example = re.findall(r"```python\n(.*?)```", (PROJECT / "docs" / "ray.md").read_text(), re.DOTALL)[1]
    (tmp_path / "example.py").write_text(example.replace('"demo"', repr(str(tiny_folder))))
    command = [*traced[0], sys.executable, "example.py"]
    done = subprocess.run(command, env=traced[1], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    before, after = map(float, re.search(r"went from (\S+) to (\S+)\.", done.stdout).groups())
    assert after < 0.8 * before
    addresses = addresses_in(tmp_path / "trace")
    assert "127.0.0.1" in addresses and not [address for address in addresses if address.startswith("169.254.")]


def test_the_trace_shows_any_address_that_a_process_tries(traced, tmp_path):
    probe = "import socket; socket.socket().connect_ex(('127.0.0.2', 80))"
    subprocess.run([*traced[0], sys.executable, "-c", probe], env=traced[1], check=True)
    assert addresses_in(tmp_path / "trace") == {"127.0.0.2"}
