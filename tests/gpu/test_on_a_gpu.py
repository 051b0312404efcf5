"""What only a GPU can show. `pytest tests/gpu` needs neither Ray nor MLflow."""

from dataclasses import fields

import numpy as np
import pytest
import torch

import raymotion
from raymotion.data.windows import training_windows
from raymotion.doctor import steps
from raymotion.evaluation.outliers import real_poses
from raymotion.runtime.devices import limit_gpu_memory, peak_gpu_share
from raymotion.training.loader import WindowLoader
from tests.support.training import method_for

pytestmark = [pytest.mark.gpu, pytest.mark.slow]
CPU, GPU = torch.device("cpu"), torch.device("cuda", 0)


@pytest.mark.parametrize("precision", ["fp32", "bf16"])
@pytest.mark.parametrize("name", ["gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion"])
def test_each_method_learns_on_a_gpu_and_opens_on_a_cpu(tiny, workspace, name, precision):
    run = raymotion.train(name, tiny, changes={"precision": precision}, gpus_per_worker=1, workspace=workspace)
    still = raymotion.evaluate("zero-velocity", tiny, split="validation", workspace=workspace).metrics["ade"]
    on_cpu = raymotion.evaluate(raymotion.load(run.model, "cpu"), tiny, split="validation", workspace=workspace)
    assert run.metrics["ade"] < still and on_cpu.metrics["ade"] == pytest.approx(run.metrics["ade"], rel=0.1)


def test_every_method_gives_the_cpus_losses():
    gaps = steps.differences(steps.losses_on(GPU), steps.losses_on(CPU))
    assert max(gaps.values()) < steps.TOLERANCE["fp32"], gaps


@pytest.mark.parametrize("room", [0, 0.05], ids=["made on the CPU", "made on the GPU"])
def test_batches_are_the_cpus(tiny, room, monkeypatch):
    monkeypatch.setattr("raymotion.data.frames.MOST_OF_A_GPU", room)
    method = method_for("gsps", tiny, rotation=20, mirror=0.5, jitter=2, speed=0.2)
    loaders = [
        WindowLoader(tiny, "train", training_windows(tiny), method.stages()[-1], device, method.recipe)
        for device in (GPU, CPU)
    ]
    found, expected = (loader.next_batch(8, 0.5, np.random.default_rng(0)) for loader in loaders)
    for name in [field.name for field in fields(found) if torch.is_tensor(getattr(found, field.name))]:
        assert getattr(found, name).is_cuda
        torch.testing.assert_close(getattr(found, name).cpu(), getattr(expected, name), atol=1e-4, rtol=0)


def test_pose_outliers_are_the_cpus(tiny):
    futures = torch.tensor(tiny.clips(np.arange(60), 12)).view(6, 10, 12, 17, 3)
    futures = futures + torch.linspace(0, 0.3, 10)[:, None, None, None] * torch.randn_like(futures)
    found, expected = (real_poses(tiny, 0.16).outlier_percentages(futures.to(d), np.arange(6)) for d in (GPU, CPU))
    assert found.is_cuda and 0 < expected.mean() < 100 and torch.equal(found.cpu(), expected)


def test_a_job_cannot_take_more_than_its_share():
    total = torch.cuda.get_device_properties(GPU).total_memory
    torch.cuda.empty_cache()
    limit_gpu_memory(GPU, 0.5)
    try:
        torch.empty(total // 8, dtype=torch.uint8, device=GPU)
        assert 1 / 8 < peak_gpu_share(GPU) < 0.5
        with pytest.raises(torch.OutOfMemoryError):
            torch.empty(total // 2, dtype=torch.uint8, device=GPU)
    finally:
        limit_gpu_memory(GPU, 1)


@pytest.mark.gpu(2)
def test_two_gpus_train_one_model_over_nccl(tiny, workspace):
    pytest.importorskip("ray")
    run = raymotion.train("gsps", tiny, workers=2, gpus_per_worker=1, workspace=workspace)
    still = raymotion.evaluate("zero-velocity", tiny, split="validation", workspace=workspace).metrics["ade"]
    assert run.metrics["ade"] < still
