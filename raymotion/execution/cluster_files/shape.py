"""The nodes that a cluster file allows, and the AWS quotas that they need."""

import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from raymotion.errors import InputError, summary
from raymotion.execution.cluster_files.sbatch import BatchScript, is_batch_script, parse_batch_script
from raymotion.storage.text import MAX_YAML_BYTES, parse_yaml, read_text

HEAD_FILE = "~/ray_bootstrap_config.yaml"
"""Where `ray up` leaves the cluster file on the head."""


_FAMILIES = {"g": "G and VT", "gr": "G and VT", "vt": "G and VT", "p": "P"}


@dataclass(frozen=True)
class NodeType:
    name: str
    cpus: float | None
    gpus: float | None
    """None where the file does not say."""
    most: int
    instance: str | None = None
    """On AWS, its instance type."""
    spot: bool = False


@dataclass(frozen=True)
class Shape:
    head: NodeType
    workers: list[NodeType]
    most_workers: int
    fewest_workers: int = 0
    """Those that are up while no work runs."""
    is_allocated: bool = False
    """All its nodes were granted before Ray started, as in a Slurm job."""

    def fullest(self) -> list[NodeType]:
        """The head, then the workers that give the most GPUs within the limits."""
        ranked = sorted(self.workers, key=lambda kind: (kind.gpus or 0, kind.cpus or 0), reverse=True)
        return [self.head, *[kind for kind in ranked for _ in range(min(kind.most, 100_000))][: self.most_workers]]

    def quotas(self) -> dict[str, int]:
        """The vCPUs that the fullest cluster takes of each AWS quota."""
        needed = Counter[str]()
        for node in self.fullest():
            vcpus = vcpus_of(node.instance) if node.instance else None
            if node.instance and vcpus:
                needed[quota_name(node.instance, node.spot)] += vcpus
        return dict(needed)


def read_cluster_file(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_YAML_BYTES)
    if is_batch_script(text):
        return {"provider": {"type": "slurm"}, "sbatch": parse_batch_script(text)}
    content = parse_yaml(text, str(path), fold_case=False)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a cluster file. Start from one in clusters/.")
    return content


def is_kuberay(config: dict[str, Any]) -> bool:
    return "kind" in config and "spec" in config


def provider_of(config: dict[str, Any]) -> str:
    return "kuberay" if is_kuberay(config) else str(config["provider"]["type"])


def kuberay_spec(config: dict[str, Any]) -> dict[str, Any]:
    return dict(config["spec"].get("rayClusterSpec", config["spec"]))


def shape_of(config: dict[str, Any]) -> Shape:
    if is_kuberay(config):
        spec = kuberay_spec(config)
        groups = [_pod(g["groupName"], g, g["maxReplicas"] * g.get("numOfHosts", 1)) for g in spec["workerGroupSpecs"]]
        at_rest = "minReplicas" if spec.get("enableInTreeAutoscaling") else "replicas"
        fewest = sum(group.get(at_rest, 0) * group.get("numOfHosts", 1) for group in spec["workerGroupSpecs"])
        return Shape(_pod("head", spec["headGroupSpec"], 1), groups, sum(group.most for group in groups), fewest)
    if provider_of(config) == "slurm":
        return _slurm_shape(config["sbatch"], *config["sbatch"].nodes)
    if config["provider"]["type"] == "local":
        listed = len(config["provider"].get("worker_ips", ())) or config.get("max_workers", 0)
        most = min(listed, config.get("max_workers", listed))
        fewest = config.get("min_workers", most if "worker_ips" in config["provider"] else 0)
        return Shape(NodeType("head", None, None, 1), [NodeType("worker", None, None, most)], most, fewest)
    most = config.get("max_workers", 2)
    kinds = {}
    for name, entry in config["available_node_types"].items():
        offered = entry.get("resources") or {}
        is_head = name == config["head_node_type"]
        gpus = offered.get("GPU", 0 if "CPU" in offered else None)
        node = entry.get("node_config") or {}
        count = entry.get("max_workers", 0 if is_head else most)
        bought = node.get("InstanceType"), bool(node.get("InstanceMarketOptions"))
        kinds[name] = NodeType(name, offered.get("CPU"), gpus, count, *bought)
    fewest = sum(entry.get("min_workers", 0) for entry in config["available_node_types"].values())
    return Shape(kinds[config["head_node_type"]], [kind for kind in kinds.values() if kind.most], most, fewest)


def _slurm_shape(script: BatchScript, fewest_nodes: int, most_nodes: int) -> Shape:
    head = NodeType("head", script.cpus_per_node, script.gpus_per_node, 1)
    workers = [replace(head, name="worker", most=most_nodes - 1)] if most_nodes > 1 else []
    return Shape(head, workers, most_nodes - 1, fewest_nodes - 1, is_allocated=True)


def _pod(name: str, group: dict[str, Any], most: int) -> NodeType:
    limits = group["template"]["spec"]["containers"][0].get("resources", {}).get("limits", {})
    cpus = str((group.get("rayStartParams") or {}).get("num-cpus", limits.get("cpu", 0)))
    count = float(cpus[:-1]) / 1000 if cpus.endswith("m") else float(cpus)
    return NodeType(name, count, float(limits.get("nvidia.com/gpu", 0)), most)


def autoscaled_shape() -> Shape | None:
    """Read the node types from the file of the cluster that this machine heads, if it heads one."""
    named = os.environ.get("RAYMOTION_CLUSTER_FILE")
    path = Path(named or HEAD_FILE).expanduser()
    config = read_cluster_file(path) if named or path.is_file() else None
    if not config:
        return None
    try:
        shape = shape_of(config)
        if shape.is_allocated:  # Options on sbatch's command line replace those in the file.
            granted = int(os.environ.get("SLURM_JOB_NUM_NODES", shape.fewest_workers + 1))
            shape = _slurm_shape(config["sbatch"], granted, granted)
        shape.fullest()
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} does not describe a cluster ({summary(error)}). Try `cluster check` on it.") from None
    return shape


def autoscaled_nodes() -> list[tuple[float, float]]:
    """The CPUs and GPUs of every node that this cluster may grow to. Empty if it does not grow."""
    shape = autoscaled_shape()
    nodes = shape.fullest() if shape and not shape.is_allocated else []
    if any(node.cpus is None for node in nodes):
        return []
    return [(node.cpus or 0, node.gpus or 0) for node in nodes]


def vcpus_of(instance: str) -> int | None:
    """Count an instance type's vCPUs from its size: a large has 2, and each xlarge 4. None for other names."""
    size = re.fullmatch(r"[a-z]+\d[\w-]*\.(\d*)(x?)large", instance)
    return int(size[1] or 1) * (4 if size[2] else 2) if size else None


def quota_name(instance: str, spot: bool) -> str:
    """The words to search for in the Service Quotas console."""
    family = _FAMILIES.get(re.split(r"\d", instance)[0], "Standard")
    return f"All {family} Spot Instance Requests" if spot else f"Running On-Demand {family} instances"
