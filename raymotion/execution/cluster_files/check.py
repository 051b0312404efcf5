"""Check a cluster file without touching a cloud: against Ray's schema, and for the mistakes that the schema misses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from raymotion.errors import InputError, summary
from raymotion.execution.cluster_files.check_aws import aws_findings
from raymotion.execution.cluster_files.findings import Finding, misspelt, mistake, risk
from raymotion.execution.cluster_files.sbatch import sbatch_findings
from raymotion.execution.cluster_files.shape import (
    NodeType,
    is_kuberay,
    kuberay_spec,
    provider_of,
    read_cluster_file,
    shape_of,
)
from raymotion.runtime import compat

_LOCAL_KEYS = ("type", "head_ip", "worker_ips", "external_head_ip", "coordinator_address", "use_internal_ips")


@dataclass(frozen=True)
class ClusterCheck:
    provider: str
    max_nodes: int
    """The head included."""
    max_gpus: int | None
    """None where the file does not say what the machines have."""
    node_types: list[NodeType]
    warnings: list[str]
    quotas: dict[str, int]
    """The vCPUs that it needs of each AWS quota."""


def check_cluster(path: Path) -> ClusterCheck:
    """Check a cluster file, and raise InputError with every mistake that would stop the cluster from working."""
    config = read_cluster_file(path)
    try:
        findings = list(_findings(config, path))
        mistakes = [finding.text for finding in findings if finding.fatal]
        shape = None if mistakes else shape_of(config)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else summary(error)
        raise InputError(f"{path} is not a whole cluster file: {cause}. Compare it with those in clusters/.") from None
    if shape is None:
        raise InputError(f"{path}: " + "\n  ".join(mistakes))
    nodes = shape.fullest()
    are_known = all(node.gpus is not None for node in nodes)
    gpus = int(sum(node.gpus or 0 for node in nodes)) if are_known else None
    provider = provider_of(config)
    kinds = [replace(shape.head, most=1), *shape.workers]
    return ClusterCheck(provider, len(nodes), gpus, kinds, [finding.text for finding in findings], shape.quotas())


def _findings(config: dict[str, Any], path: Path) -> Iterator[Finding]:
    if provider_of(config) == "slurm":
        return sbatch_findings(config["sbatch"], path.read_bytes())
    return _kuberay_findings(config) if is_kuberay(config) else _launcher_findings(config, path)


def _launcher_findings(config: dict[str, Any], path: Path) -> Iterator[Finding]:
    import jsonschema

    provider = config["provider"]
    faults = list(_local_findings(config)) if provider["type"] == "local" else []
    if faults:
        yield from faults
        return
    try:
        # Ray is stricter than raymotion about encodings and tabs.
        full = compat.private(compat.RAY_PREPARE_CONFIG)(yaml.safe_load(path.read_text(encoding="utf-8")))
        compat.private(compat.RAY_VALIDATE_CONFIG)(full)
    except (UnicodeError, yaml.YAMLError):
        yield mistake("`ray up` cannot read it. Save it as UTF-8, indented with spaces.")
        return
    except jsonschema.ValidationError as error:
        yield mistake(f"{'.'.join(map(str, error.absolute_path)) or 'top level'}: {error.message[:200]}.")
        return
    except (ValueError, RuntimeError, AssertionError) as error:
        yield mistake(str(error))
        return

    for name, entry in full["available_node_types"].items():
        if entry.get("min_workers", 0) > entry["max_workers"]:
            yield mistake(f"{name}: min_workers is above max_workers. Lower it.")
    for source in full["file_mounts"].values():
        if not any((base / Path(source).expanduser()).exists() for base in (Path.cwd(), path.parent.parent)):
            yield mistake(f"file_mounts: '{source}' does not exist. Paths count from where `ray up` is run.")
    yield from _command_findings(full)
    if provider["type"] == "aws":
        yield from aws_findings(full)
    if provider["type"] == "local" and "RAY_enable_autoscaler_v2=0" not in " ".join(full["head_start_ray_commands"]):
        yield mistake(
            "Autoscaler v2 counts the head among these machines' workers, and would start one too few. Put "
            "RAY_enable_autoscaler_v2=0 before `ray start --head`."
        )


def _local_findings(config: dict[str, Any]) -> Iterator[Finding]:
    provider = config["provider"]
    yield from misspelt("provider", provider, _LOCAL_KEYS)
    if "available_node_types" in config:
        yield mistake("available_node_types is not for a local provider. Remove it.")
    if "coordinator_address" in provider:
        if "max_workers" not in config:
            yield mistake("A coordinator needs max_workers. Add it.")
    elif not (provider.get("head_ip") and isinstance(provider.get("worker_ips"), list)):
        yield mistake("provider: give head_ip, and worker_ips as a list.")
    elif len({provider["head_ip"], *provider["worker_ips"]}) <= len(provider["worker_ips"]):
        yield mistake("provider: a machine is listed twice among head_ip and worker_ips. Remove one.")


def _command_findings(config: dict[str, Any]) -> Iterator[Finding]:
    head = " ".join(config["head_start_ray_commands"])
    worker = " ".join(config["worker_start_ray_commands"])
    setup = " ".join([*config["head_setup_commands"], *config["worker_setup_commands"]])
    if "--autoscaling-config" not in head:
        yield mistake("head_start_ray_commands lack --autoscaling-config=~/ray_bootstrap_config.yaml. Add it.")
    port = re.search(r"--port[= ](\d+)", head)
    joined = re.search(r"RAY_HEAD_IP\}?:(\d+)", worker)
    if joined and joined[1] != (port[1] if port else "6379"):
        yield mistake(f"Workers join port {joined[1]}, where the head does not listen. Make the ports agree.")
    if "ray-wheels/latest" in setup:
        yield mistake("The nodes would install a nightly Ray, and so differ. Give setup_commands that pin it.")
    pinned = set(re.findall(r"\bray(?:\[[^]]*\])?==([\w.]+)", setup))
    if len(pinned) > 1:
        yield mistake(f"The nodes install different Rays ({', '.join(sorted(pinned))}). Pin one.")
    elif pinned - {version("ray")}:
        yield risk(f"The nodes install Ray {pinned.pop()}, and this machine has {version('ray')}.")
    if re.search(r"--dashboard-host[= ]0\.0\.0\.0", head):
        yield mistake("The dashboard, which runs any job, listens on every interface. Use --dashboard-host=127.0.0.1.")


def _kuberay_findings(config: dict[str, Any]) -> Iterator[Finding]:
    if config["kind"] not in ("RayJob", "RayCluster"):
        yield mistake(f"kind: {config['kind']} is neither RayJob nor RayCluster.")
        return
    spec = kuberay_spec(config)
    groups = spec["workerGroupSpecs"]
    containers = [group["template"]["spec"]["containers"][0] for group in [spec["headGroupSpec"], *groups]]
    images = {container["image"] for container in containers}
    if len(images) > 1:
        yield risk("The head and the workers run different images. They need the same Ray, Python and raymotion.")
    if (spec.get("authOptions") or {}).get("mode") != "token" and not all(map(_sets_up_auth, containers)):
        yield mistake("Ray does not start without a token. Add `authOptions: {mode: token}` beside rayVersion.")
    for group in groups:
        if not group.get("minReplicas", 0) <= group.get("replicas", group["maxReplicas"]) <= group["maxReplicas"]:
            yield mistake(f"{group['groupName']}: replicas must lie between minReplicas and maxReplicas.")
        if not spec.get("enableInTreeAutoscaling") and not group.get("replicas"):
            yield mistake(f"{group['groupName']} starts with no workers and cannot grow. Set enableInTreeAutoscaling.")
    job = f"{config['spec'].get('entrypoint', '')} {config['spec'].get('runtimeEnvYAML', '')}"
    if "raymotion" in job and not re.search("--storage|RAYMOTION_STORAGE", job):
        yield mistake("The pods share no disk. Give the entrypoint --storage s3://BUCKET/FOLDER.")


def _sets_up_auth(container: dict[str, Any]) -> bool:
    """Tell whether a pod gives Ray a token by itself, or turns authentication off."""
    variables = {variable["name"]: variable.get("value") for variable in container.get("env") or ()}
    has_token = bool(variables.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"})
    return has_token or variables.get("RAY_AUTH_MODE") == "disabled"
