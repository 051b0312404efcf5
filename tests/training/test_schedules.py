import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch.optim.lr_scheduler import CosineAnnealingLR

from raymotion.methods import Schedule
from raymotion.methods.registry import make_recipe
from raymotion.training.optimizers import make_optimizer
from tests.support.training import Epochs, shortened, train_in


def rates(**fields):
    schedule = Schedule(epochs=1, samples_per_epoch=100, batch_size=1, learning_rate=2, **fields)
    return np.array([schedule.rate_at(step) for step in range(100)])


def test_the_rate_warms_up_holds_and_decays():
    found = rates(warmup=0.1, hold=0.5)
    np.testing.assert_allclose(found[:10], np.linspace(0.2, 2, 10))
    np.testing.assert_allclose(found[10:], np.interp(range(10, 100), [50, 100], [2, 0]))
    assert set(rates(decay="constant")) == set(rates(hold=1)) == {2}
    assert rates(warmup=0.5, hold=0)[49:52].tolist() == pytest.approx([2, 2, 1.96])


def test_cosine_decay_is_torchs():
    optimizer = torch.optim.SGD([torch.nn.Parameter(torch.zeros(1))], lr=2)
    scheduler = CosineAnnealingLR(optimizer, 100)
    for rate in rates(decay="cosine", hold=0):
        assert rate == pytest.approx(scheduler.get_last_lr()[0])
        optimizer.step()
        scheduler.step()


@pytest.mark.parametrize(("name", "left"), [("adamw", 1 - 0.1 * 0.5), ("sgd", 1 - 0.1 * 0.5), ("adam", 1 - 0.1)])
def test_weight_decay_shrinks_matrices_and_spares_biases(name, left):
    parameters = [torch.nn.Parameter(torch.ones(shape)) for shape in [(2, 2), (2,)]]
    optimizer = make_optimizer(Schedule(optimizer=name, weight_decay=0.5), parameters, fused=True)
    for group in optimizer.param_groups:
        group["lr"] = 0.1
    for parameter in parameters:
        parameter.grad = torch.zeros_like(parameter)
    optimizer.step()
    assert [parameter.mean().item() for parameter in parameters] == pytest.approx([left, 1])


@pytest.mark.parametrize("optimizer", ["adamw", "sgd"])
def test_a_paused_run_ends_as_a_whole_one_with_any_optimizer(tiny, tmp_path, workspace, optimizer):
    changes = {"optimizer": optimizer, "weight_decay": 0.1, "warmup": 0.4, "decay": "cosine", "speed": 0.2, "jitter": 3}
    recipe = shortened(make_recipe("diffusion", "quick", tiny.spec, changes | {"width": 8}), steps=3, epochs=2)
    for name, callback in [("whole", None), ("cut", Epochs(("denoiser", 1))), ("cut", None)]:
        train_in(tmp_path / name, "diffusion", recipe, tiny, workspace / "stages", callback)
    weights = [load_file(tmp_path / name / "model" / "weights.safetensors") for name in ("cut", "whole")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)
