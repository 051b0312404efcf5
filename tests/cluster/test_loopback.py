"""A local run contacts nothing beyond loopback. The run is traced inside a network namespace that has no way out."""

import os
import re
import shutil
import subprocess

import pytest

from tests.support.commands import run

ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "isolated"]
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.slow
def test_a_two_worker_sweep_stays_on_loopback(tiny_folder, workspace, tmp_path):
    if not (shutil.which("strace") and shutil.which("unshare")) or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs strace, and permission to make a network namespace")
    (home := tmp_path / "home").mkdir()
    trace = tmp_path / "trace"
    strace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind,sendto,sendmsg",
        "-e",
        "signal=none",
        "-s",
        "0",
    ]
    small = ["epochs=1", "samples_per_epoch=32", "width=8"]
    result = run(
        *("sweep", "gsps", "--data", tiny_folder, "--trials", 1, "--workers", 2, "--json", "--name", "traced"),
        *(word for change in small for word in ("--set", change)),
        workspace=workspace,
        prefix=[*ISOLATED, *strace, "-o", str(trace)],
        env={"HOME": str(home), "PATH": os.environ["PATH"]},  # None of the switches that a test machine may have set.
    ).json
    assert result["trials"][0]["state"] == "complete"
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', trace.read_text()))
    assert "127.0.0.1" in addresses
    assert addresses <= LOOPBACK
    assert not (home / "ray_bootstrap_config.yaml").exists()
