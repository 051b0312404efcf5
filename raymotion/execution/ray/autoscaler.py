"""Nodes that are missing: those that Ray's autoscaler keeps asking for in vain, and those that were lost."""

import re
import socket
from contextlib import suppress

import ray
from ray.exceptions import RayError

from raymotion.execution.cluster_files.shape import NodeType, autoscaled_shape, quota_name, vcpus_of
from raymotion.runtime.compat import RAY_CLUSTER_STATUS, private

_REQUEST_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def launch_failures() -> list[str]:
    """A message for each node type, which stays the same while the cause does."""
    try:
        status = private(RAY_CLUSTER_STATUS)(ray.get_runtime_context().gcs_address, timeout=2)
    except RayError:
        return []
    latest = {
        failure.ray_node_type_name: _REQUEST_ID.sub("…", " ".join((failure.details or "no cause given").split()))
        for failure in sorted(status.failed_launches, key=lambda failure: failure.failed_ts_s or 0)
    }
    shape = autoscaled_shape() if latest else None
    kinds = {kind.name: kind for kind in shape.workers} if shape else {}
    return [
        f"The autoscaler cannot launch '{name}' nodes, and keeps trying: {cause.rstrip('.')}.{_quota(kinds.get(name))} "
        "If that lasts, change this node type in the cluster file, or set its max_workers to 0."
        for name, cause in latest.items()
    ]


def _quota(kind: NodeType | None) -> str:
    if not (kind and kind.instance):
        return ""
    each = vcpus_of(kind.instance)
    if not each:
        return ""
    return (
        f" One {kind.instance} needs {each} vCPUs of the AWS quota '{quota_name(kind.instance, kind.spot)}', and all "
        f"{kind.most} need {each * kind.most}."
    )


def node_answers(node_id: str) -> bool:
    """Tell whether a node is still there.

    Ray calls a lost node alive until it has missed many heartbeats, so this asks the node itself.
    """
    for node in ray.nodes():
        if node["NodeID"] == node_id and node["Alive"]:
            with suppress(OSError), socket.create_connection((node["NodeManagerAddress"], node["NodeManagerPort"]), 5):
                return True
    return False
