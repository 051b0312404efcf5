"""A stage's own optimiser and scheduler, accumulation and EMA, against a plain PyTorch loop."""

from dataclasses import replace

import pytest
import torch

from raymotion.errors import InputError
from raymotion.methods.registry import make_recipe
from raymotion.training.checkpoint import packed, unpacked
from raymotion.training.loader import WindowLoader
from raymotion.training.optimizers import LearningRates, optimizer_of
from tests.support.training import PORTED, killed_at, method_for, plain_loop, train_in, weights_in


@pytest.fixture(autouse=True)
def score_little(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])


@pytest.mark.parametrize("changes", [{}, {"scheduler": "cycle"}, {"counting": True}], ids=str)
def test_it_ends_with_the_weights_of_a_plain_loop_also_after_a_kill(tiny, tmp_path, monkeypatch, changes):
    recipe = make_recipe(PORTED, "quick", tiny.spec, changes)
    batches = []
    draw = WindowLoader.next_batch
    with monkeypatch.context() as patch:
        patch.setattr(WindowLoader, "next_batch", lambda *given: batches.append(draw(*given)) or batches[-1])
        train_in(tmp_path / "whole", PORTED, recipe, tiny, tmp_path)
    assert len(batches) == 36
    expected = plain_loop(method_for(PORTED, tiny, **changes), batches)
    torch.testing.assert_close(weights_in(tmp_path / "whole"), expected, rtol=0, atol=1e-6)

    for step in (4, 7):
        killed_at(step, tmp_path / "cut", PORTED, recipe, tiny)
    train_in(tmp_path / "cut", PORTED, recipe, tiny, tmp_path)
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=0)


def test_without_a_scheduler_each_group_follows_the_schedule_from_its_own_rate(tiny):
    (stage,) = method_for(PORTED, tiny, scheduler="none", hold=0).stages()
    optimizer = optimizer_of(stage, fused=False)
    LearningRates(stage, optimizer).go_to(6)
    assert [group["lr"] for group in optimizer.param_groups] == pytest.approx([0.005, 0.0015])


def test_parameters_that_the_optimizer_leaves_out_are_frozen(tiny):
    (stage,) = method_for(PORTED, tiny).stages()
    optimizer_of(replace(stage, optimizer=lambda net: torch.optim.SGD(net[2].parameters())), fused=False)
    assert [parameter.requires_grad for parameter in stage.module.parameters()] == [False, False, True, True]


def test_what_cannot_work_is_refused_with_the_cause(tiny):
    (stage,) = method_for(PORTED, tiny, scheduler="plateau").stages()
    with pytest.raises(InputError, match="takes no argument"):
        LearningRates(stage, optimizer_of(stage, fused=False))
    with pytest.raises(InputError, match="outside the stage's module"):
        optimizer_of(replace(stage, optimizer=lambda _: torch.optim.SGD(torch.nn.Linear(1, 1).parameters())), False)
    with pytest.raises(InputError, match="holds a function"):
        packed({"rule": lambda: 0}, {})


def test_packing_keeps_types_and_keys():
    value = {0: {"tensor": (1, 2.5, None)}, "dict": [True, "text", torch.ones(1)]}
    tensors = {}
    assert unpacked(packed(value, tensors), tensors) == value
