"""Mistakes in an AWS cluster file. Node settings are checked against the EC2 API's model, which botocore ships."""

import re
from collections.abc import Iterator
from typing import Any

from raymotion.errors import InputError
from raymotion.execution.cluster_files.findings import Finding, misspelt, mistake, risk

_PROVIDER_KEYS = (
    "type",
    "region",
    "availability_zone",
    "cache_stopped_nodes",
    "security_group",
    "use_internal_ips",
    "key_pair",
    "aws_credentials",
    "cloudwatch",
    "disable_node_updaters",
    "disable_launch_config_check",
    "foreground_node_launch",
    "worker_liveness_check",
)
_GPU_FAMILY = re.compile(r"(g|gr|p)\d")
OUR_TEMPLATE = "raymotion"
_USE_THE_STACK = "Deploy clusters/aws-stack.yaml, and name its parts as clusters/aws.yaml does."
_EVERYONE = ("0.0.0.0/0", "::/0")


def aws_findings(config: dict[str, Any]) -> Iterator[Finding]:
    try:
        import botocore.session
    except ImportError:
        raise InputError("Checking an AWS file needs boto3. Install raymotion's `cluster` extra.") from None
    boto = botocore.session.get_session()
    provider = config["provider"]
    yield from misspelt("provider", provider, _PROVIDER_KEYS)
    regions = [r for partition in boto.get_available_partitions() for r in boto.get_available_regions("ec2", partition)]
    yield from misspelt("provider.region", [provider["region"]], regions)
    for zone in filter(None, re.split(r"[, ]+", provider.get("availability_zone", ""))):
        if zone != "auto" and not zone.startswith(provider["region"]):
            yield mistake(f"provider.availability_zone: {zone} is not in {provider['region']}. Change one of them.")
    if provider.get("cache_stopped_nodes", True):
        yield risk("Stopped nodes keep their disks, which cost money. Set provider.cache_stopped_nodes: false.")
    for rule in provider.get("security_group", {}).get("IpPermissions", ()):
        sources = [
            each.get("CidrIp", each.get("CidrIpv6")) for key in ("IpRanges", "Ipv6Ranges") for each in rule.get(key, ())
        ]
        if set(sources).intersection(_EVERYONE):
            yield mistake(f"Port {rule.get('FromPort')} is open to the world. Remove the rule. SSH can forward a port.")

    request = boto.get_service_model("ec2").operation_model("RunInstances").input_shape
    for name, entry in config["available_node_types"].items():
        yield from _node_findings(name, entry, name == config["head_node_type"], request)


def _node_findings(name: str, entry: dict[str, Any], is_head: bool, request: Any) -> Iterator[Finding]:
    # Ray takes SubnetIds out before it calls EC2.
    node = {key: value for key, value in entry["node_config"].items() if key != "SubnetIds"}
    yield from _against(request, node, f"{name}.node_config")
    template = node.get("LaunchTemplate")
    if not (template or {"SecurityGroupIds", "NetworkInterfaces"} & node.keys()):
        yield mistake(f"{name} names no security group, so Ray would open SSH to the world. {_USE_THE_STACK}")
    if isinstance(template, dict) and template.get("LaunchTemplateName") != OUR_TEMPLATE:
        return  # It may hold any of the other settings.
    if is_head and "IamInstanceProfile" not in node:
        yield mistake(f"{name} has no IamInstanceProfile, so Ray would give it all of EC2 and S3. {_USE_THE_STACK}")
    if "InstanceType" not in node:
        yield mistake(f"{name}.node_config has no InstanceType. Add one.")
    if str(node.get("ImageId", "")).lower() in ("", "latest_dlami"):
        yield mistake(f"{name} has no ImageId, so it would get Ray's Ubuntu 18.04 image. Name a current one.")
    if is_head and node.get("InstanceMarketOptions"):
        yield mistake(f"The head, {name}, is a spot instance, and the cluster would vanish with it. Remove that.")
    if not is_head and "IamInstanceProfile" not in node:
        yield mistake(f"{name} has no IamInstanceProfile, so its nodes cannot reach S3. Add one.")
    offered = entry.get("resources") or {}
    has_gpu = _GPU_FAMILY.match(str(node.get("InstanceType")))
    if offered.get("GPU") and not has_gpu:
        yield mistake(f"{name} offers a GPU, which {node.get('InstanceType')} does not have. Change one of them.")
    elif has_gpu and "GPU" not in offered and "CPU" in offered:
        yield mistake(f"{name}.resources give the CPUs but not the GPUs. Add GPU.")
    elif "CPU" not in offered:
        yield risk(f"{name} declares no resources, so its GPUs cannot be counted. Add CPU and GPU.")


def _against(shape: Any, value: Any, place: str) -> Iterator[Finding]:
    expected = {"structure": dict, "list": list, "string": str, "integer": int, "boolean": bool}.get(shape.type_name)
    if expected and not isinstance(value, expected):
        yield mistake(f"{place}: {value!r:.40} is not of the type {shape.type_name}. Correct it, or quote it.")
    elif expected is dict:
        yield from misspelt(place, value, shape.members)
        for key in value.keys() & shape.members.keys():
            yield from _against(shape.members[key], value[key], f"{place}.{key}")
    elif expected is list:
        for item in value:
            yield from _against(shape.member, item, place)
    elif expected is str and shape.enum:
        yield from misspelt(place, [value], shape.enum)
