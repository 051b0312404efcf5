"""One command's use of Ray: its nodes, the resources of each job, and the storage that all must see."""

import logging
import os
import socket
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any
from unittest import mock

import ray
import ray.data
import torch
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raymotion.errors import InputError, StorageError
from raymotion.execution.cluster_files.shape import autoscaled_nodes, autoscaled_shape
from raymotion.execution.options import Compute
from raymotion.execution.packing import GpuPacking, packing_for
from raymotion.execution.ray.connection import scratch_folder, temporarily_connected
from raymotion.execution.resources import Node, Resources, resolve
from raymotion.limits import scaled
from raymotion.runtime.signals import is_signalled
from raymotion.storage import Folder
from raymotion.storage.workspace import Workspace

_ENVIRONMENT = {
    "RAY_AIR_NEW_OUTPUT": "0",  # The new output ignores verbose=0.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "86400",  # The journal is the record, so Tune's own snapshots are wasted work.
}
JOIN_SECONDS = 300.0
STORAGE_FIX = "Give --storage s3://BUCKET/FOLDER, or a folder that every node mounts at the same path."


@dataclass(frozen=True)
class Session:
    resources: Resources
    concurrent_jobs: int
    nodes: list[Node]
    """Those that exist, or all that an autoscaler may start."""
    scratch: str
    """For Ray's own bookkeeping, on the driver's machine. It is deleted afterwards."""
    on_loopback: bool
    """Every node is on this machine."""
    verbose: bool
    probe: tuple[Folder, str] | None
    """A file in the shared storage, which every worker must see."""
    autoscales: bool = False
    packing: GpuPacking | None = None
    """Lets jobs share GPUs. Without it, each has `resources`."""

    @property
    def slots(self) -> int:
        """How many jobs run at once now."""
        return self.packing.slots if self.packing else self.concurrent_jobs

    @property
    def fits_one_node(self) -> bool:
        """Whether some node can hold all of a job's workers. Without an autoscaler, it has to be up now."""
        return self.resources.whole_jobs_on(self.nodes if self.autoscales else list(live_nodes().values())) > 0

    @property
    def beside_driver(self) -> dict[str, Any]:
        """Options for an actor that takes no CPU and runs on this process's node, which outlives the workers'."""
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        return {"num_cpus": 0, "scheduling_strategy": here}

    def room_now(self) -> int:
        """How many jobs the nodes that are up could hold."""
        resources = self.packing.usual if self.packing else self.resources
        count = resources.whole_jobs_on if self.fits_one_node else resources.jobs_on
        return count(list(live_nodes().values()))

    def prepare_worker(self) -> None:
        torch.set_num_threads(self.resources.threads)
        if self.probe and not self.probe[0].has(self.probe[1]):
            raise StorageError(f"The node {socket.gethostname()} cannot see {self.probe[0]}. {STORAGE_FIX}")


@contextmanager
def ray_session(compute: Compute, workspace: Workspace | None, modules: Sequence[ModuleType] = ()) -> Iterator[Session]:
    """Use the Ray that is already connected, else the one at the address, else a private one.

    Every node must see the workspace's storage. Workers can import the `modules`.
    """
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, _ENVIRONMENT))
        scratch = stack.enter_context(scratch_folder())
        if not ray.is_initialized():
            stack.enter_context(temporarily_connected(compute, modules, scratch))
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        for library in ("ray.data", "ray.train", "ray.tune"):
            logging.getLogger(library).setLevel(logging.CRITICAL)

        if compute.cluster_address:
            _wait_for_allocated_nodes()
        live = live_nodes()
        planned = autoscaled_nodes() if compute.cluster_address else []
        nodes = max(planned, list(live.values()), key=len)
        resources, jobs = resolve(compute, nodes, "the cluster" if compute.cluster_address else "this machine")
        probe = None
        if workspace and (len(nodes) > 1 or compute.cluster_address):
            if len(planned) > 1 and not workspace.has_storage:
                raise InputError(f"This cluster starts nodes that will not see {workspace.root}. {STORAGE_FIX}")
            probe = stack.enter_context(_probed(workspace.storage, list(live)))
        on_loopback = all(node["NodeManagerAddress"].startswith("127.") for node in ray.nodes())
        packing = packing_for(compute, resources, nodes)
        yield Session(resources, jobs, nodes, scratch, on_loopback, compute.verbose, probe, len(planned) > 1, packing)


def live_nodes() -> dict[str, Node]:
    alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    return {name: (offered.get("CPU", 0), offered.get("GPU", 0)) for name, offered in alive.items()}


def _wait_for_allocated_nodes() -> None:
    """Wait for a Slurm job's nodes, which start beside the driver. Work is planned on those that have joined."""
    shape = autoscaled_shape()
    expected = shape.fewest_workers + 1 if shape and shape.is_allocated else 1
    deadline = time.monotonic() + scaled(JOIN_SECONDS)
    while len(live_nodes()) < expected and time.monotonic() < deadline and not is_signalled():
        time.sleep(0.5)
    if len(live_nodes()) < expected:
        logging.getLogger(__name__).warning(f"Only {len(live_nodes())} of the job's {expected} nodes have joined Ray.")


@contextmanager
def _probed(folder: Folder, nodes: list[str]) -> Iterator[tuple[Folder, str]]:
    """Leave a file in `folder` for the length of the block, having checked that the nodes see it."""
    marker = f".probe-{uuid.uuid4().hex}"

    def sees() -> bool:
        try:
            return folder.has(marker)
        except (OSError, StorageError):
            return False

    folder.write(marker, b"")
    try:
        task = ray.remote(num_cpus=0)(sees)
        blind = 0
        for answer in [
            task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(n, False)).remote() for n in nodes
        ]:
            with suppress(RayError):  # A node that has just gone needs no storage.
                blind += not ray.get(answer)
        if blind:
            raise InputError(f"{blind} of {len(nodes)} nodes cannot see {folder}. {STORAGE_FIX}")
        yield folder, marker
    finally:
        with suppress(StorageError):
            folder.remove(marker)
