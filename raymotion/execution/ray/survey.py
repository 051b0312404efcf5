"""Reach every node of a cluster, for `raymotion doctor`."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import ray
import torch
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raymotion.errors import MachineError, summary
from raymotion.execution.ray.autoscaler import launch_failures
from raymotion.execution.ray.launcher import launch
from raymotion.execution.ray.session import Session, live_nodes
from raymotion.execution.resources import Resources
from raymotion.training.distributed import ProcessGroup

T = TypeVar("T")
ANSWER_SECONDS = 600.0
LAUNCH_SECONDS = 1200.0


@dataclass(frozen=True)
class Host:
    id: str
    name: str
    gpus: int


def hosts() -> list[Host]:
    """List the live nodes, with the head first.

    Nodes that share a host name are told apart by the start of Ray's id.
    """
    here = ray.get_runtime_context().get_node_id()
    nodes = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"] != here)
    names = [node["NodeManagerHostname"] for node in nodes]
    found = []
    for node, name in zip(nodes, names, strict=True):
        unique_name = name if names.count(name) == 1 else f"{name}-{node['NodeID'][:4]}"
        found.append(Host(node["NodeID"], unique_name, int(node["Resources"].get("GPU", 0))))
    return found


def on_each(places: list[Host], work: Callable[[Host], T]) -> list[T | MachineError]:
    """Run `work` in a new process on each node, which holds all of that node's GPUs."""
    task: Any = ray.remote(num_cpus=0, max_calls=1, max_retries=0)(lambda host: work(host))
    deadline = time.monotonic() + ANSWER_SECONDS
    pending = [
        task.options(num_gpus=host.gpus, scheduling_strategy=NodeAffinitySchedulingStrategy(host.id, False)).remote(
            host
        )
        for host in places
    ]
    answers: list[T | MachineError] = []
    for answer in pending:
        try:
            answers.append(ray.get(answer, timeout=max(1.0, deadline - time.monotonic())))
        except GetTimeoutError:
            ray.cancel(answer, force=True)
            answers.append(MachineError(f"No answer in {ANSWER_SECONDS:g} s. Other work may hold its GPUs."))
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            answers.append(MachineError(f"It cannot run raymotion ({summary(cause)}). Install it as on the head."))
    return answers


def wake_gpu_node(session: Session, log: Callable[[str], None]) -> None:
    """Have the autoscaler start a GPU node if none is up. Raises MachineError with the reason if it cannot."""
    if not session.resources.gpus or any(host.gpus for host in hosts()):
        return
    log("Asking the autoscaler for one GPU node, which takes some minutes.")
    request = ray.remote(num_gpus=1)(lambda: None).remote()
    deadline = time.monotonic() + LAUNCH_SECONDS
    while not ray.wait([request], timeout=5)[0]:
        failures = launch_failures()
        if failures or time.monotonic() > deadline:
            ray.cancel(request, force=True)
            raise MachineError(" ".join(failures) or f"No GPU node came in {LAUNCH_SECONDS:g} s. See `ray status`.")


def all_reduce(session: Session) -> str | None:
    """One worker on each node, or two on the only one, meet as a job's do. None if there is no room for them."""
    nodes = list(live_nodes().values())
    each = Resources(1, 1, float(sum(gpus for _, gpus in nodes) > 1))
    spread = sum(each.workers_on(*node) > 0 for node in nodes)
    resources = replace(each, workers=max(2, spread))
    free = ray.available_resources()
    if any(free.get(name, 0) < amount * resources.workers for name, amount in resources.bundle.items()):
        return None
    backend = launch(_sum_ranks, replace(session, resources=resources), [], "STRICT_SPREAD" if spread > 1 else "PACK")
    return f"{resources.workers} workers on {spread} {'nodes' if spread > 1 else 'node'}, over {backend}"


def _sum_ranks(group: ProcessGroup) -> str:
    means = group.all_reduce_mean_(torch.full((1 << 20,), float(group.rank), device=group.device))
    if not torch.allclose(means, torch.full_like(means, (group.world_size - 1) / 2)):
        raise MachineError("An all-reduce gave wrong sums.")
    return str(torch.distributed.get_backend())
