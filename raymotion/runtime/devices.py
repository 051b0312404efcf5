"""Which device to use, and what it can do."""

import logging
import socket
import subprocess
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from raymotion.errors import UnusableGpuError, summary
from raymotion.runtime.allocation import may_use_gpus

logger = logging.getLogger(__name__)
PCI_DEVICES = Path("/sys/bus/pci/devices")
CONTEXT_BYTES = 1 << 30
"""An allowance for what CUDA and its libraries take in each process, which torch does not count."""
_NVIDIA = "0x10de"
_DISPLAY_CLASS = "0x03"
_OTHER_BUILD = (
    "PyPI's torch for Linux is a CUDA 13 build, which needs driver 580 or later and a Turing card or newer. For an "
    "older driver or card, run `pip install --force-reinstall torch=={} --index-url "
    "https://download.pytorch.org/whl/cu126`."
)


def worker_device(has_gpu: bool) -> torch.device:
    """Choose a worker's device.

    Raises UnusableGpuError, so that a GPU's worker does not go on with one CPU thread.
    """
    problem = gpu_problem() if has_gpu else None
    if problem:
        raise UnusableGpuError(f"{problem} To train on CPUs, give --gpus-per-worker 0.")
    return torch.device("cuda" if has_gpu and torch.cuda.is_available() else "cpu")


def limit_gpu_memory(device: torch.device, share: float) -> None:
    """Keep this process within a share of its GPU's memory, so that it fails and not its neighbours."""
    if device.type == "cuda":
        context = CONTEXT_BYTES / torch.cuda.get_device_properties(device).total_memory
        torch.cuda.set_per_process_memory_fraction(1.0 if share == 1 else max(share - context, share / 2))
        torch.cuda.reset_peak_memory_stats(device)


def peak_gpu_share(device: torch.device) -> float:
    """Give the most of its GPU's memory that this process has held since `limit_gpu_memory`. On a CPU that is 0."""
    if device.type != "cuda":
        return 0.0
    peak = torch.cuda.max_memory_reserved(device) + CONTEXT_BYTES
    return peak / int(torch.cuda.get_device_properties(device).total_memory)


def default_device() -> torch.device:
    is_usable = not warn_of_unusable_gpu() and may_use_gpus() and torch.cuda.is_available()
    return torch.device("cuda" if is_usable else "cpu")


def local_gpus() -> int:
    return torch.cuda.device_count() if may_use_gpus() else 0


@cache
def warn_of_unusable_gpu() -> bool:
    """Warn of a GPU that torch cannot use, and tell whether there is one."""
    problem = gpu_problem() if may_use_gpus() else None
    if not problem:
        return False
    logger.warning(f"{problem} Using the CPU. Set CUDA_VISIBLE_DEVICES=-1 to silence this.")
    return True


def gpu_problem() -> str | None:
    """Why torch cannot run on this machine's NVIDIA GPU. None if it can, or if there is no such card."""
    with warnings.catch_warnings(action="ignore"):
        is_available = torch.cuda.is_available()
        if not (is_available or torch.cuda.device_count() or nvidia_card()):
            return None
        try:
            torch.ones(1, device="cuda").add(1).item()
        except (RuntimeError, AssertionError) as error:
            if is_available and "kernel image" not in str(error):
                raise  # A busy or broken device, which another build would not help.
            build = torch.version.cuda
            version = torch.__version__.partition("+")[0]
            return (
                f"{socket.gethostname()} has a GPU ({nvidia_card() or 'NVIDIA'}), but torch {version}, built for "
                f"{f'CUDA {build}' if build else 'CPUs only'}, cannot use it ({summary(error)[:160].rstrip('.')}). "
                f"{_OTHER_BUILD.format(version)}"
            )
    return None


def nvidia_card() -> str | None:
    """Its name and driver, found without torch."""
    with suppress(OSError, subprocess.SubprocessError, ValueError, IndexError):
        query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
        name, driver = subprocess.check_output(query, text=True, timeout=20).splitlines()[0].rsplit(",", 1)
        return f"{name}, driver {driver.strip()}"
    with suppress(OSError):
        for slot in PCI_DEVICES.iterdir():
            vendor = (slot / "vendor").read_text().strip()
            kind = (slot / "class").read_text().strip()
            if vendor == _NVIDIA and kind.startswith(_DISPLAY_CLASS):
                return "NVIDIA, with no working driver"
    return None


@cache
def has_native_bf16(device: torch.device) -> bool:
    """Tell whether the device computes bf16 in hardware. Emulated bf16 is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    features = torch.cpu.get_capabilities() if device.type == "cpu" else {}
    return any(features.get(name) for name in ("avx512_bf16", "amx_bf16"))


def take(x: Tensor, dim: int, indices: Iterable[int]) -> Tensor:
    return x.index_select(dim, _on_device(tuple(indices), x.device))


@cache
def _on_device(indices: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(indices, dtype=torch.long, device=device)
