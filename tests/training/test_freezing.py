"""What a method has frozen stays as it is, and a recipe field that training would ignore is refused."""

import pytest
import torch
from torch import nn

import raymotion
from raymotion import InputError
from raymotion.methods import Stage
from tests.support.ported import Ported
from tests.support.toy import Toy
from tests.support.training import PORTED, method_for


class Backbone(Toy):
    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.step.insert(1, nn.BatchNorm2d(1))
        self.step[:2].requires_grad_(False)
        self.second = nn.Linear(3, 3)

    def stages(self):
        def second_loss(batch):
            return {"error": (self.second(self.mean(batch.history)) - batch.future).square().mean()}

        return [*super().stages(), Stage("second", self.second, second_loss, {"error": 1.0}, self.recipe)]


class FixedRate(Ported):
    def optimizer(self, net):
        return torch.optim.AdamW(net.parameters(), lr=0.01, weight_decay=self.recipe.weight_decay)


@pytest.fixture(autouse=True)
def score_little(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])


def test_a_frozen_layer_keeps_its_weights_and_statistics_while_the_others_learn(tiny, workspace):
    name = f"{__name__}:Backbone"
    before = method_for(name, tiny).state_dict()
    run = raymotion.train(name, tiny, changes={"weight_decay": 0.1, "ema_decay": 0.5}, workspace=workspace)
    after = raymotion.load(run.model).method.state_dict()
    changed = {name.rpartition(".")[0] for name in before if not torch.equal(before[name], after[name])}
    assert changed == {"step.3", "second"}


@pytest.mark.parametrize("change", [{"weight_decay": 0.1}, {"optimizer": "sgd"}, {"warmup": 0.1}, {"decay": "cosine"}])
def test_a_field_that_an_own_optimizer_or_scheduler_ignores_is_refused(tiny, tmp_path, change):
    ((field, value),) = change.items()
    with pytest.raises(InputError, match=f"{field} would have no effect"):
        raymotion.train(PORTED, tiny, changes=change, workspace=tmp_path)
    (tmp_path / "space.yaml").write_text(f"parameters:\n  {field}: [{value}]")
    with pytest.raises(InputError, match=f"{field} would have no effect"):
        raymotion.plan_sweep(PORTED, tiny, space=tmp_path / "space.yaml", workspace=tmp_path)


def test_a_field_that_it_reads_is_taken_and_a_default_space_leaves_out_what_it_does_not(tiny, workspace):
    name = f"{__name__}:FixedRate"
    scores = [
        raymotion.train(name, tiny, changes=changes, workspace=workspace).metrics["ade"]
        for changes in ({}, {"weight_decay": 5.0}, {"scheduler": "none"}, {"scheduler": "none", "warmup": 0.5})
    ]
    assert len(set(scores)) == 4
    with pytest.raises(InputError, match="no field that a sweep would know to vary"):
        raymotion.plan_sweep(name, tiny, workspace=workspace)
