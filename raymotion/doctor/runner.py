"""Run the checks here, or on every node of a cluster."""

import platform
import socket
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import torch

from raymotion.doctor.checks import (
    Check,
    check_compile,
    check_gpus,
    check_methods,
    check_nodes,
    check_storage,
    check_versions,
    checked,
    versions,
)
from raymotion.doctor.steps import Losses, losses_on
from raymotion.errors import MachineError, StorageError, explained
from raymotion.execution.cluster_files.shape import autoscaled_shape
from raymotion.execution.options import Compute
from raymotion.execution.ray import survey
from raymotion.execution.ray.session import Session, ray_session
from raymotion.runtime.devices import default_device
from raymotion.runtime.process import configure_process
from raymotion.storage import Folder

ALL_NODES = "all"


@dataclass(frozen=True)
class Diagnosis:
    passed: bool
    platform: str
    versions: dict[str, str]
    checks: list[Check]


def diagnose(compute: Compute, storage: Folder, log: Callable[[str], None]) -> Diagnosis:
    configure_process()
    marker = f".probe-{uuid.uuid4().hex}"
    here = socket.gethostname()
    checks = []
    try:
        storage.write(marker, b"")
    except (OSError, StorageError) as error:
        checks.append(Check(here, "storage", "failed", f"{storage} cannot be written: {explained(error)}"))
    own = partial(_check_node, versions(), None if checks else storage, marker)
    try:
        if compute.cluster_address is None:
            checks += own(None, survey.Host("", here, 0))
        with ray_session(compute, None) as session:
            if compute.cluster_address:
                checks += _check_nodes(session, partial(own, losses_on(torch.device("cpu"))), log)
            checks.append(_check_all_reduce(session))
    finally:
        with suppress(OSError, StorageError):
            storage.remove(marker)
    return Diagnosis(all(check.status != "failed" for check in checks), platform.platform(), versions(), checks)


def _check_node(
    head: dict[str, str], storage: Folder | None, marker: str, losses: Losses | None, host: survey.Host
) -> list[Check]:
    found = [checked(host.name, "versions", partial(check_versions, head))]
    gpus = checked(host.name, "GPU", partial(check_gpus, host.gpus))
    found.append(gpus)
    if storage:
        found.append(checked(host.name, "storage", partial(check_storage, storage, marker)))
    if gpus.status == "failed":
        return [*found, Check(host.name, "methods", "skipped", "until its GPU works")]
    found.append(checked(host.name, "methods", partial(check_methods, losses)))
    if default_device().type != "cuda":
        return [*found, Check(host.name, "compile", "skipped", "no GPU to build kernels for")]
    return [*found, checked(host.name, "compile", partial(check_compile, default_device()))]


def _check_nodes(
    session: Session, check: Callable[[survey.Host], list[Check]], log: Callable[[str], None]
) -> Iterator[Check]:
    try:
        survey.wake_gpu_node(session, log)
    except MachineError as error:
        yield Check(ALL_NODES, "autoscaler", "failed", str(error))
    hosts = survey.hosts()
    shape = autoscaled_shape()
    if shape:
        yield checked(ALL_NODES, "nodes", partial(check_nodes, shape, len(hosts)))
    for host, answer in zip(hosts, survey.on_each(hosts, check), strict=True):
        yield from [Check(host.name, "start", "failed", str(answer))] if isinstance(answer, MachineError) else answer


def _check_all_reduce(session: Session) -> Check:
    found = checked(ALL_NODES, "all-reduce", lambda: survey.all_reduce(session) or "")
    return found if found.detail else Check(ALL_NODES, "all-reduce", "skipped", "no room for two workers")
