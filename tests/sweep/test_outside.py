"""The manual's example method, run as its reader would run it."""

import os
import re
import subprocess
import sys

import pytest

from raymotion.cluster.local import LOOPBACK_ENVIRONMENT
from tests.support.commands import PROJECT, run

CLUSTER = """
import sys
from raymotion.cluster.local import loopback_only
with loopback_only():
    from ray.cluster_utils import Cluster
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
    cluster.add_node(num_cpus=2)
    print(cluster.address, flush=True)
    sys.stdin.read()
    cluster.shutdown()
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """A head without CPUs and one worker node, started where the example's module is not."""
    options = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "text": True,
        "cwd": tmp_path_factory.mktemp("node"),
    }
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], env=os.environ | {"PYTHONPATH": str(PROJECT)}, **options
    ) as process:
        yield next(line for line in process.stdout if re.fullmatch(r"127\.0\.0\.1:\d+\n", line)).strip()


@pytest.mark.slow
def test_the_documented_method_sweeps_on_a_remote_node(cluster, tiny_folder, workspace, tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (PROJECT / "docs" / "own-method.md").read_text(), re.DOTALL))
    (tmp_path / "noisy_mlp.py").write_text(blocks["python"])
    (tmp_path / "noisy_mlp.yaml").write_text(blocks["yaml"])
    options = ("--data", tiny_folder, "--trials", 2, "--address", cluster, "--json")
    environment = os.environ | LOOPBACK_ENVIRONMENT
    result = run(*blocks["sh"].split()[1:], *options, workspace=workspace, cwd=tmp_path, env=environment).json
    assert [trial["state"] for trial in result["trials"]] == ["complete", "complete"]
    assert result["trials"][0]["metrics"]["ade"] < result["reference"]["ade"]
