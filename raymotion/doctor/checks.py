"""The checks that each node runs on itself. Each returns what it found, or raises with the cause and the fix."""

import platform
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

import torch
from packaging.requirements import Requirement

from raymotion.doctor.steps import COMPILED_METHODS, METHODS, STEPS, TOLERANCE, Losses, differences, losses_on
from raymotion.errors import MachineError, explained
from raymotion.execution.cluster_files.shape import Shape
from raymotion.execution.ray.session import STORAGE_FIX
from raymotion.runtime.allocation import may_use_gpus
from raymotion.runtime.devices import default_device, gpu_problem, has_native_bf16, nvidia_card
from raymotion.storage import Folder
from raymotion.storage.files import digest
from raymotion.version import __version__

LIBRARIES = ("torch", "ray", "optuna", "mlflow", "numpy")


@dataclass(frozen=True)
class Check:
    node: str
    check: str
    status: Literal["ok", "failed", "skipped"]
    detail: str


def checked(node: str, name: str, check: Callable[[], str]) -> Check:
    try:
        return Check(node, name, "ok", check())
    except Exception as error:
        return Check(node, name, "failed", str(explained(error)))


def versions() -> dict[str, str]:
    """Give the versions of Python, raymotion and its libraries.

    raymotion's has a hash of its code, which changes without the number in a checkout.
    """
    code = digest([file.read_text(encoding="utf-8") for file in sorted(Path(__file__).parents[1].rglob("*.py"))])
    own = {"python": platform.python_version(), "raymotion": f"{__version__}-{code[:6]}"}
    return own | {name: metadata.version(name) for name in LIBRARIES}


def check_versions(head: dict[str, str]) -> str:
    own = versions()
    # A head without a GPU may well have the CPU build of the same torch.
    other = [name for name in own if own[name].partition("+")[0] != head[name].partition("+")[0]]
    if other:
        listed = "; ".join(f"{name} is {own[name]}, and {head[name]} on the head" for name in other)
        raise MachineError(f"{listed}. Install the same on every node.")
    requirements = [text for each in metadata.distributions(name="raymotion") for text in each.requires or ()]
    for needed in map(Requirement, requirements):
        if needed.marker:  # It belongs to an extra.
            continue
        found = metadata.version(needed.name)
        if not needed.specifier.contains(found, prereleases=True):
            raise MachineError(f"{needed.name} is {found}, and raymotion needs {needed.specifier}. Install it again.")
    return ", ".join(f"{name} {own[name]}" for name in ("python", "raymotion", "torch", "ray"))


def check_gpus(offered: int) -> str:
    """Check that torch can use all the GPUs that Ray has `offered`."""
    if not offered and not may_use_gpus():
        return "none was given to this process, so it trains on CPUs"
    for index in range(torch.cuda.device_count() if torch.cuda.is_available() else 1):
        with torch.cuda.device(index if torch.cuda.is_available() else -1):
            if problem := gpu_problem():
                raise MachineError(problem)
    count = torch.cuda.device_count()
    if count < offered:
        raise MachineError(f"Ray offers {offered} GPU here, and torch sees {count}. Check `nvidia-smi` on this node.")
    return f"{count} × {nvidia_card() or torch.cuda.get_device_name()}" if count else "none, so it trains on CPUs"


def check_storage(storage: Folder, marker: str) -> str:
    """Check that this node sees the file `marker`, which the head has left in the storage, and can write there."""
    if not storage.has(marker):
        raise MachineError(f"This node cannot see {storage}. {STORAGE_FIX}")
    name = f".probe-{uuid.uuid4().hex}"
    content = uuid.uuid4().bytes
    storage.write(name, content)
    read = storage.read(name)
    storage.remove(name)
    if read != content:
        raise MachineError(f"{storage} gave back other bytes than were written.")
    return f"{storage} can be written"


def check_methods(expected: Losses | None) -> str:
    """Check that a few steps of each method give the right losses.

    `expected` is from the head's CPU. Without it, this is the head.
    """
    device = default_device()
    found = []
    done = f"{STEPS} steps of {len(METHODS)} methods"
    if expected is None:
        expected = losses_on(torch.device("cpu"))
        _largest(differences(expected, expected), "fp32")
        if device.type == "cpu":
            return f"{done} give finite losses; no GPU to compare"
    precisions = ["fp32", "bf16"] if device.type == "cuda" and has_native_bf16(device) else ["fp32"]
    for precision in precisions:
        gaps = differences(losses_on(device, precision), expected)
        found.append(f"{_largest(gaps, precision):.2%} in {precision}")
    return f"{done} on {device.type} are within {' and '.join(found)} of the CPU's losses"


def check_compile(device: torch.device, methods: Sequence[str] = COMPILED_METHODS) -> str:
    """Check that the compiled kernels of a long run can be built, and give the losses of the uncompiled ones."""
    precision = "bf16" if has_native_bf16(device) else "fp32"
    compiled = losses_on(device, precision, methods, compile="always")
    gap = _largest(differences(compiled, losses_on(device, precision, methods)), precision, "the uncompiled one")
    return f"compiled steps in {precision} are within {gap:.2%} of the uncompiled losses"


def check_nodes(shape: Shape, live: int) -> str:
    """Check that as many nodes are up as the cluster's file asks for."""
    fewest = shape.fewest_workers + 1
    if live < fewest:
        raise MachineError(
            f"{live} of the {fewest} nodes that the cluster's file asks for are up. If the others are not still "
            "starting, see `ray status` or the job's output, and run `raymotion cluster check` on the file."
        )
    return f"{live} up, and the cluster's file asks for at least {fewest}"


def _largest(gaps: dict[str, float], precision: str, reference: str = "the CPU's") -> float:
    worst = max(gaps, key=lambda name: gaps[name])
    if gaps[worst] > TOLERANCE[precision]:
        how = "is not finite" if gaps[worst] == float("inf") else f"differs from {reference} by {gaps[worst]:.0%}"
        raise MachineError(f"The loss of {worst} in {precision} {how}. Report this, with the output of --json.")
    return gaps[worst]
