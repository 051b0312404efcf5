"""Start a private Ray or join a running one, and end it again."""

import gc
import logging
import os
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import psutil
import ray

from raymotion.errors import InputError, summary
from raymotion.execution.options import Compute
from raymotion.execution.resources import offered_to_ray
from raymotion.runtime import compat
from raymotion.runtime.signals import children_shielded, exiting_on_signals

LOOPBACK_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Despite its name, this binds every listener to loopback.
    "RAY_USAGE_STATS_ENABLED": "0",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "NCCL_SOCKET_IFNAME": "lo",
}
# Ray's sockets lie about 70 bytes below its temporary folder, and a socket's path may have 107.
_LONGEST_TEMPORARY_PATH = 30
_SCRATCH_PREFIX = "raymotion-"


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """Make a folder that only this user can read, with a path short enough for Ray's sockets."""
    usual = tempfile.gettempdir()
    is_short = len(f"{usual}/{_SCRATCH_PREFIX}12345678") <= _LONGEST_TEMPORARY_PATH or sys.platform == "win32"
    return tempfile.TemporaryDirectory("", _SCRATCH_PREFIX, usual if is_short else "/tmp", ignore_cleanup_errors=True)


@contextmanager
def temporarily_connected(compute: Compute, modules: Sequence[ModuleType], scratch: str) -> Iterator[None]:
    """Use Ray inside the block. A private one keeps its files in `scratch`, and no process of it outlives the block."""
    with ExitStack() as stack:
        if compute.cluster_address is None:
            stack.enter_context(mock.patch.dict(os.environ, RAY_TMPDIR=os.environ.get("RAY_TMPDIR", scratch)))
        stack.enter_context(exiting_on_signals())
        stack.callback(_shut_down)
        with keeping_sigterm_handler(), children_shielded():
            stack.enter_context(connected(compute, modules))
        yield


@contextmanager
def connected(compute: Compute, modules: Sequence[ModuleType] = ()) -> Iterator[None]:
    """Join the Ray at the address, or start a private one. It is left running."""
    options: dict[str, Any] = {"log_to_driver": compute.verbose, "logging_level": logging.ERROR}
    with ExitStack() as stack:
        if compute.cluster_address:
            _join(compute.cluster_address, modules, options)
        else:
            stack.enter_context(loopback_only())
            _start(modules, options)
        yield


@contextmanager
def loopback_only() -> Iterator[None]:
    """A Ray started inside this block talks to nothing beyond loopback."""
    with (
        mock.patch.dict(os.environ, LOOPBACK_ENVIRONMENT),
        mock.patch(compat.RAY_CLUSTER_MODE, False),  # Ray reads the variable on import, which has happened already.
        without_api_server(),
    ):
        yield


@contextmanager
def without_api_server() -> Iterator[None]:
    """Keep a Ray head that starts inside this block from starting its API server.

    With the dashboard off, that server runs only the usage reporter, which asks cloud metadata addresses where it is
    even when reporting is off. If Ray renames it, the patch raises.
    """
    with mock.patch(compat.RAY_START_API_SERVER):
        yield


@contextmanager
def keeping_sigterm_handler() -> Iterator[None]:
    """Keep `ray.init` from replacing the handler of SIGTERM with one that prints a stack dump and aborts."""
    with mock.patch(compat.RAY_NO_CRASH_HANDLER, True), mock.patch(compat.RAY_SET_SIGTERM_HANDLER):
        yield


def _start(modules: Sequence[ModuleType], options: dict[str, Any]) -> None:
    for module in modules:
        home = Path(next(iter(getattr(module, "__path__", [module.__file__])))).resolve().parent
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(home)]))
    os.environ.setdefault("RAY_worker_niceness", "0")  # At Ray's 15, any other busy program starves the workers.
    if len(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()) > _LONGEST_TEMPORARY_PATH:
        os.environ["RAY_TMPDIR"] = "/tmp"
    offer: dict[str, Any] = offered_to_ray()
    ray.init(address="local", include_dashboard=False, _memory=offer.pop("memory", None), **offer, **options)


def _join(address: str, modules: Sequence[ModuleType], options: dict[str, Any]) -> None:
    host, _, port = address.rpartition(":")
    try:
        if "://" in address:
            raise ValueError("run this command on the cluster's head node, or submit it as a Ray job")
        if address != "auto":
            # Ray itself retries a dead address for many minutes.
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        runtime_env = {"py_modules": list(modules)} if modules else None
        ray.init(address=address, runtime_env=runtime_env, **options)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"No Ray answers at --address {address} ({summary(error)}). Give `auto` or the head's HOST:PORT, or leave "
            "it out to run on this machine."
        ) from None


def _shut_down() -> None:
    """Shut Ray down, with garbage collection off.

    Ray ends the whole process if another thread's garbage collection frees an object reference meanwhile.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        gc.collect()
        with killing_whole_nodes():
            ray.shutdown()
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def killing_whole_nodes() -> Iterator[None]:
    """Make Ray end a node's processes at once, with their children.

    They never see its SIGTERM, and the agents of a killed raylet would linger for most of a minute.
    """
    kill_own_processes = compat.private(compat.RAY_KILL_PROCESSES)

    def kill_all(node: Any, **_: Any) -> None:
        children = []
        for started in (each for group in node.all_processes.values() for each in group):
            with suppress(psutil.NoSuchProcess):
                children += psutil.Process(started.process.pid).children(recursive=True)
        kill_own_processes(node, check_alive=False, allow_graceful=False, wait=True)
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()

    with mock.patch(compat.RAY_KILL_PROCESSES, kill_all):
        yield
