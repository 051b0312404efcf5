"""Start or join Ray for the length of one command."""

import logging
import os
import socket
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from unittest import mock

import ray
import ray.data
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raymotion.cluster.local import loopback_only
from raymotion.cluster.resources import Compute, Resources
from raymotion.errors import InputError, summary
from raymotion.storage import Folder

_ENVIRONMENT = {
    "RAY_AIR_NEW_OUTPUT": "0",  # The new output ignores verbose=0.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.2",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "86400",  # The journal is the record, so Tune's own snapshots are wasted work.
}
# Ray's sockets lie about 70 bytes below its temporary folder, and a socket's path may have 107.
_LONGEST_TEMPORARY_PATH = 30


@dataclass(frozen=True)
class Session:
    resources: Resources
    concurrent_jobs: int
    scratch: str
    """For Ray's own bookkeeping. It is deleted afterwards."""
    private: bool
    """This command started Ray, on this machine alone."""


@contextmanager
def ray_session(compute: Compute, shared: Folder, module: ModuleType | None = None) -> Iterator[Session]:
    """Use the Ray that is already connected, else the one at the address, else a private one.

    Every node must see `shared`. Workers can import `module`.
    """
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, _ENVIRONMENT))
        shared.path.mkdir(parents=True, exist_ok=True)
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix=".ray-", dir=shared.path, ignore_cleanup_errors=True)
        )
        private = not ray.is_initialized() and not compute.cluster_address
        if not ray.is_initialized():
            stack.callback(ray.shutdown)
            if compute.cluster_address:
                _join(compute.cluster_address, module)
            else:
                stack.enter_context(loopback_only())
                _start(module)
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        for library in ("ray.data", "ray.train", "ray.tune"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        nodes = [node for node in ray.nodes() if node["Alive"]]
        capacities = [(node["Resources"].get("CPU", 0), node["Resources"].get("GPU", 0)) for node in nodes]
        resources, jobs = compute.resolve(capacities, "the cluster" if compute.cluster_address else "this machine")
        if len(nodes) > 1:
            _require_shared(shared, [node["NodeID"] for node in nodes])
        yield Session(resources, jobs, scratch, private)


def _start(module: ModuleType | None) -> None:
    if module is not None:
        home = Path(next(iter(getattr(module, "__path__", [module.__file__])))).resolve().parent
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(home)]))
    short = len(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()) <= _LONGEST_TEMPORARY_PATH
    ray.init(
        address="local",
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.ERROR,
        _temp_dir=None if short else "/tmp/ray",
    )


def _join(address: str, module: ModuleType | None) -> None:
    host, _, port = address.rpartition(":")
    try:
        if "://" in address:
            raise ValueError("run this command on the cluster's head node, or submit it as a Ray job")
        if address != "auto":
            # Ray itself retries a dead address for many minutes.
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        runtime_env = None if module is None else {"py_modules": [module]}
        ray.init(address=address, runtime_env=runtime_env, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"No Ray answers at --address {address} ({summary(error)}). Give `auto` or the head's HOST:PORT, or leave "
            "it out to run on this machine."
        ) from None


def _require_shared(folder: Folder, nodes: list[str]) -> None:
    marker = f".probe-{uuid.uuid4().hex}"
    folder.write(marker, b"")
    try:
        sees = ray.remote(num_cpus=0)(lambda: folder.has(marker))
        answers = ray.get(
            [sees.options(scheduling_strategy=NodeAffinitySchedulingStrategy(n, soft=False)).remote() for n in nodes]
        )
    finally:
        folder.remove(marker)
    if not all(answers):
        raise InputError(
            f"{answers.count(False)} of {len(nodes)} nodes cannot see {folder.path.parent}. Put --workspace on a disk "
            "that every node mounts."
        )
