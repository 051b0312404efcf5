"""Stand-ins for a GPU that torch cannot use, and for CUDA's autocast."""

import os

import pytest
import torch
from torch import nn

from raymotion.errors import UnusableGpuError
from raymotion.execution.options import Compute
from raymotion.execution.resources import checked_compute, local_device
from raymotion.runtime import devices
from raymotion.runtime.precision import keep_out_of_float16
from raymotion.runtime.seeds import seeded
from tests.support.faults import fake_nvidia_smi
from tests.support.training import method_for

without_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="the stand-ins need a torch that has no GPU")


@pytest.fixture
def old_card(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{fake_nvidia_smi(tmp_path)}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    devices.warn_of_unusable_gpu.cache_clear()
    yield
    devices.warn_of_unusable_gpu.cache_clear()


@without_gpu
def test_a_gpu_that_cuda_cannot_start_on_is_refused_with_the_fix(old_card, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)  # NVML counts it all the same.
    with pytest.raises(UnusableGpuError, match=r"Tesla V100, driver 535.*driver 580.*whl/cu126.*--gpus-per-worker 0"):
        local_device(Compute())
    assert local_device(Compute(gpus_per_worker=0)).type == "cpu"


@without_gpu
def test_a_build_for_cpus_beside_a_gpu_says_so_once(old_card, caplog):
    assert local_device(checked_compute(Compute())).type == devices.default_device().type == "cpu"
    assert caplog.text.count("Using the CPU") == 1 and "Tesla V100" in caplog.text


@without_gpu
def test_a_card_without_a_driver_is_found_on_the_bus(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(devices, "PCI_DEVICES", tmp_path)
    assert devices.gpu_problem() is None
    (slot := tmp_path / "0000:00:1e.0").mkdir()
    (slot / "vendor").write_text("0x10de\n")
    (slot / "class").write_text("0x030200\n")
    assert "no working driver" in devices.gpu_problem()


@pytest.fixture
def cuda_autocast():
    torch.set_autocast_enabled("cuda", True)
    yield
    torch.set_autocast_enabled("cuda", False)


def test_recurrent_layers_leave_cudas_autocast_and_return_to_it_even_after_an_error(cuda_autocast):
    keep_out_of_float16(layer := nn.LSTM(2, 3))
    seen, state = [], torch.zeros(1, 3, dtype=torch.bfloat16)
    layer.register_forward_pre_hook(lambda *_: seen.append(torch.is_autocast_enabled("cuda")))
    assert layer(torch.ones(4, 2, dtype=torch.bfloat16), hx=(state, state))[0].dtype == torch.float32
    with pytest.raises(RuntimeError):
        layer(torch.ones(4, 5))
    assert seen == [False, False] and torch.is_autocast_enabled("cuda")


def test_a_methods_recurrent_layers_get_that_rule(tiny, cuda_autocast):
    layer = next(each for each in method_for("dlow", tiny).modules() if isinstance(each, nn.RNNBase))
    assert layer(torch.ones(4, 1, layer.input_size, dtype=torch.bfloat16))[0].dtype == torch.float32


def test_an_apple_gpu_is_seeded_and_gets_its_state_back(monkeypatch):
    stand_in = torch.Generator().manual_seed(1)
    monkeypatch.setattr(torch.mps, "manual_seed", stand_in.manual_seed)
    monkeypatch.setattr(torch.mps, "get_rng_state", lambda _: stand_in.get_state())
    monkeypatch.setattr(torch.mps, "set_rng_state", lambda state, _: stand_in.set_state(state))
    with seeded(7, torch.device("mps")):
        assert stand_in.initial_seed() == 7
    assert stand_in.initial_seed() == 1
