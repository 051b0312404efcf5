"""Check a cluster file without touching a cloud: against Ray's and EC2's schemas, and for what it leaves open."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from raymotion.errors import InputError, summary
from raymotion.execution.cluster_files.shape import (
    NodeType,
    provider_of,
    read_cluster_file,
    shape_of,
)
from raymotion.runtime import compat

_EVERYONE = {"0.0.0.0/0", "::/0"}
_OUR_TEMPLATE = "raymotion"
_USE_THE_STACK = "Deploy clusters/aws-stack.yaml, and name its parts as clusters/aws.yaml does."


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
        provider = provider_of(config)
        mistakes = [] if provider in ("slurm", "kuberay") else list(_launcher_mistakes(path))
        shape = None if mistakes else shape_of(config)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else summary(error)
        raise InputError(f"{path} is not a whole cluster file: {cause}. Compare it with those in clusters/.") from None
    if shape is None:
        raise InputError(f"{path}: " + "\n  ".join(mistakes))
    nodes = shape.fullest()
    are_known = all(node.gpus is not None for node in nodes)
    gpus = int(sum(node.gpus or 0 for node in nodes)) if are_known else None
    kinds = [replace(shape.head, most=1), *shape.workers]
    warnings = []
    if provider == "aws" and config["provider"].get("cache_stopped_nodes", True):
        warnings.append("Stopped nodes keep their disks, which cost money. Set provider.cache_stopped_nodes: false.")
    return ClusterCheck(provider, len(nodes), gpus, kinds, warnings, shape.quotas())


def _launcher_mistakes(path: Path) -> Iterator[str]:
    import jsonschema

    try:
        # `ray up` reads it with PyYAML, which is stricter than raymotion about encodings and tabs.
        config = compat.private(compat.RAY_PREPARE_CONFIG)(yaml.safe_load(path.read_text(encoding="utf-8")))
        compat.private(compat.RAY_VALIDATE_CONFIG)(config)
    except (UnicodeError, yaml.YAMLError):
        yield "`ray up` cannot read it. Save it as UTF-8, indented with spaces."
    except jsonschema.ValidationError as error:
        yield f"{'.'.join(map(str, error.absolute_path)) or 'top level'}: {error.message[:200]}."
    except (ValueError, RuntimeError, AssertionError) as error:
        yield str(error)
    else:
        if re.search(r"--dashboard-host[= ]0\.0\.0\.0", " ".join(config["head_start_ray_commands"])):
            yield "The dashboard, which runs any job, listens on every interface. Use --dashboard-host=127.0.0.1."
        if config["provider"]["type"] == "aws":
            yield from _aws_mistakes(config)


def _aws_mistakes(config: dict[str, Any]) -> Iterator[str]:
    try:
        import botocore.session
        import botocore.validate
    except ImportError:
        raise InputError("Checking an AWS file needs boto3. Install raymotion's `cluster` extra.") from None
    for rule in config["provider"].get("security_group", {}).get("IpPermissions", ()):
        sources = [
            each.get("CidrIp", each.get("CidrIpv6")) for key in ("IpRanges", "Ipv6Ranges") for each in rule.get(key, ())
        ]
        if _EVERYONE.intersection(sources):
            yield f"Port {rule.get('FromPort')} is open to the world. Remove the rule. SSH can forward a port."

    request = botocore.session.get_session().get_service_model("ec2").operation_model("RunInstances").input_shape
    for name, entry in config["available_node_types"].items():
        # Ray takes SubnetIds out and puts the counts in before it calls EC2.
        node = {key: value for key, value in entry["node_config"].items() if key != "SubnetIds"}
        report = botocore.validate.ParamValidator().validate(node | {"MinCount": 1, "MaxCount": 1}, request)
        if report.has_errors():
            yield f"{name}.node_config: {report.generate_report()[:200]}"
            continue
        template = node.get("LaunchTemplate")
        if not (template or {"SecurityGroupIds", "NetworkInterfaces"} & node.keys()):
            yield f"{name} names no security group, so Ray would open SSH to the world. {_USE_THE_STACK}"
        may_have_role = template and template.get("LaunchTemplateName") != _OUR_TEMPLATE
        if not (may_have_role or "IamInstanceProfile" in node):
            is_head = name == config["head_node_type"]
            effect = "Ray would give it all of EC2 and S3" if is_head else "its nodes cannot reach S3"
            yield f"{name} has no IamInstanceProfile, so {effect}. {_USE_THE_STACK}"
