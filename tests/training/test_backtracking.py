"""A steered run that ends unnatural goes back towards an earlier network."""

import pytest
import torch
from torch import nn

from raymotion.limits import NATURAL
from raymotion.methods.model import tensors_of
from raymotion.methods.registry import make_recipe
from raymotion.training.backtracking import backtrack
from raymotion.training.target import NOT_REACHED
from tests.support.training import Epochs, killed_at, train_in, weights_in

LUNGING = "tests.support.spreading:Lunging"


@pytest.fixture(autouse=True)
def few_metrics(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["apd", "ade"])


def recipe_for(corpus, **changes):
    return make_recipe(LUNGING, "quick", corpus.spec, {"min_apd": 50.0, "learning_rate": 0.2, **changes})


@pytest.mark.parametrize("changes", [{}, {"ema_decay": 0.5}])
def test_a_run_that_ends_unnatural_gives_the_nearest_natural_model(tiny, tmp_path, changes):
    result = train_in(tmp_path, LUNGING, recipe_for(tiny, **changes), tiny, tmp_path, told := Epochs())
    assert 0.7 * NATURAL < result.metrics["pose_outliers"] <= NATURAL and NOT_REACHED in result.notes
    assert any("of the way back" in message for message in told.messages)


def test_a_run_that_is_killed_after_its_last_natural_reading_still_goes_back(tiny, tmp_path):
    train_in(tmp_path / "whole", LUNGING, recipe_for(tiny), tiny, tmp_path)
    killed_at(195, tmp_path / "cut", LUNGING, recipe_for(tiny), tiny)
    train_in(tmp_path / "cut", LUNGING, recipe_for(tiny), tiny, tmp_path)
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=0)


@pytest.mark.parametrize(("earlier", "final", "kept"), [(0, 63, 9), (0, 9.9, 9.9), (12, 20, 20)])
def test_only_an_unnatural_network_with_a_natural_past_is_changed(earlier, final, kept):
    module = nn.BatchNorm1d(1)
    nn.init.constant_(module.bias, earlier)
    state = tensors_of(module)
    nn.init.constant_(module.bias, final)
    module.num_batches_tracked += 5
    message = backtrack(module, state, module.bias.item)
    assert module.bias.item() == pytest.approx(kept) and (message is None) == (kept == final)
    assert module.num_batches_tracked == 5
