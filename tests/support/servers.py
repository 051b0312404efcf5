"""Servers that tests start on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.commands import PROJECT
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
def serving(port, *arguments, env=None):
    """Run `python -m ARGUMENTS` until the block ends, and wait until it listens."""

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], env=os.environ | (env or {}), **quiet)
    try:
        wait_for(listens, process)
        yield f"http://127.0.0.1:{port}"
    finally:
        for child in descendants(process) if process.poll() is None else ():
            child.kill()
        process.kill()
        process.wait()


class Nodes:
    """A Ray cluster on this machine, with a head that has one CPU for Ray Data and no GPU."""

    def __init__(self, process):
        self._process = process
        self.address = self._answer()

    def add(self, name, cpus, gpus=0):
        self._tell(f"add {name} {cpus} {gpus}")

    def remove(self, name):
        self._tell(f"remove {name}")

    def _tell(self, line):
        print(line, file=self._process.stdin, flush=True)
        self._answer()

    def _answer(self):
        return next(line for line in self._process.stdout if line.startswith("done ")).split()[1]


@contextmanager
def ray_nodes(cwd, hidden=None):
    """The nodes find the folder `hidden` empty, as if they were other machines."""
    command = [sys.executable, "-m", "tests.support.nodes"]
    if hidden:
        command = [*PRIVATE_MOUNTS, "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(hidden), *command]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(PROJECT)}, cwd=cwd, **pipes) as process:
        yield Nodes(process)
