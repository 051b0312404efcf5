"""AWS's service quotas, which count the vCPUs of a family of instances in one region."""

import re

_FAMILIES = {"g": "G and VT", "gr": "G and VT", "vt": "G and VT", "p": "P"}


def vcpus_of(instance: str) -> int | None:
    """Count an instance type's vCPUs from its size: a large has 2, and each xlarge 4. None for other names."""
    size = re.fullmatch(r"[a-z]+\d[\w-]*\.(\d*)(x?)large", instance)
    return int(size[1] or 1) * (4 if size[2] else 2) if size else None


def quota_name(instance: str, spot: bool) -> str:
    """The words to search for in the Service Quotas console."""
    family = _FAMILIES.get(re.split(r"\d", instance)[0], "Standard")
    return f"All {family} Spot Instance Requests" if spot else f"Running On-Demand {family} instances"
