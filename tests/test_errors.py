"""Errors in the forms that torch gives on a GPU cluster."""

import pytest
import torch
from torch.distributed import DistBackendError

from raymotion.errors import DeviceError, MachineError, OutOfMemoryError, WorkerLostError, explained
from raymotion.execution.ray.launcher import _first_cause

NCCL = (
    "NCCL error in: /pytorch/torch/csrc/distributed/c10d/NCCLUtils.cpp:77, unhandled system error, NCCL version 2.28\n"
    "ncclSystemError: System call (e.g. socket, malloc) or external library call failed or device error. \n"
    "Last error:\n{}\nException raised from create at NCCLUtils.cpp:77 (most recent call first):\nframe #0: c10::Error"
)


@pytest.mark.parametrize(
    ("error", "kind", "cause"),
    [
        (DistBackendError(NCCL.format("Error while creating /dev/shm/nccl-x")), MachineError, "creating /dev/shm"),
        (DistBackendError(NCCL.format("Cuda failure 2 'out of memory'")), OutOfMemoryError, "Out of memory"),
        (DistBackendError(NCCL.format("Connection closed by remote peer b")), WorkerLostError, "remote peer b"),
        (torch.AcceleratorError("CUDA error: device-side assert triggered\nMore."), DeviceError, "device-side assert"),
        (RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"), DeviceError, "EXECUTION_FAILED"),
    ],
)
def test_an_error_is_reported_by_its_real_cause(error, kind, cause):
    found = explained(error)
    assert type(found) is kind and cause in str(found) and "frame #" not in str(found)


def test_a_workers_own_error_comes_before_the_others_complaints():
    lost, unreachable, own = WorkerLostError("Gone."), MachineError("NCCL."), DeviceError("ECC.")
    assert _first_cause([lost, unreachable, own]) is own and _first_cause([lost, unreachable]) is unreachable
