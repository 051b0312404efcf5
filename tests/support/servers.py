"""Servers that tests start on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.support.commands import PYTHONPATH
from tests.support.faults import descendants, wait_for

PRIVATE_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def require_private_mounts():
    try:
        subprocess.run([*PRIVATE_MOUNTS, "mount", "-t", "tmpfs", "none", "/mnt"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs permission to make a mount namespace")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def serving(port, *arguments, env=None, stdout=subprocess.DEVNULL):
    """Run `python -m ARGUMENTS` until the block ends, and wait until it listens."""

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    quiet = {"stdout": stdout, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], env=os.environ | (env or {}), **quiet)
    try:
        wait_for(listens, process)
        yield f"http://127.0.0.1:{port}"
    finally:
        for child in descendants(process) if process.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                child.kill()
        process.kill()
        process.wait()


class Nodes:
    """A Ray cluster on this machine, with a head that has one CPU for Ray Data and no GPU."""

    def __init__(self, process):
        self._process = process
        self.address = self._answer()

    def add(self, name, cpus, gpus=0, env=None):
        self._tell("add", name, cpus, gpus, env or {})

    def remove(self, name):
        self._tell("remove", name)

    @property
    def processes(self):
        return descendants(self._process)

    def _tell(self, *words):
        print(json.dumps(words), file=self._process.stdin, flush=True)
        self._answer()

    def _answer(self):
        return next(line for line in self._process.stdout if line.startswith("done ")).split()[1]


@contextmanager
def mock_aws():
    """A moto server with the bucket `motion`, and the environment that points boto3 and pyarrow nowhere else."""
    import boto3

    port = free_port()
    server = serving(port, "moto.server", "-H", "127.0.0.1", "-p", port, env={"MOTO_IAM_LOAD_MANAGED_POLICIES": "true"})
    with server as url, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        keys = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "testing")
        files = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
        settings = {"AWS_ENDPOINT_URL": url, "AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"}
        for name, value in (keys | files | settings).items():
            patch.setenv(name, value)
        boto3.client("s3").create_bucket(Bucket="motion")
        yield url


@contextmanager
def ray_nodes(cwd, hidden=None):
    """The nodes find the folder `hidden` empty, as if they were other machines."""
    command = [sys.executable, "-m", "tests.support.nodes"]
    if hidden:
        command = [*PRIVATE_MOUNTS, "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(hidden), *command]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": PYTHONPATH}, cwd=cwd, **pipes) as process:
        yield Nodes(process)
