from dataclasses import replace
from unittest.mock import Mock

import pytest

from raymotion.methods.registry import make_recipe
from raymotion.training.diagnostics import curve_warnings
from raymotion.training.progress import ProgressBars
from tests.support.toy import Toy
from tests.support.training import Epochs, train_in

TOY = "tests.support.toy:Toy"


@pytest.mark.parametrize(
    ("loss", "gradient_norm", "is_unstable"),
    [(17.0, 3500.0, True), (2.0, 3.0, False), (17.0, 30.0, False), (2.0, 3500.0, False)],
    ids=["exploded", "converged", "an annealed weight", "a sharp minimum"],
)
def test_a_stage_is_unstable_if_its_loss_rose_and_its_gradients_exploded(loss, gradient_norm, is_unstable):
    curve = [{"total": 6.6, "gradient_norm": 16.0}, {"total": loss, "gradient_norm": gradient_norm}]
    assert len(curve_warnings("Trial 3, seed 2", "vae", curve)) == is_unstable


def test_a_run_that_blows_up_but_stays_finite_gets_a_warning(tiny, tmp_path, monkeypatch):
    def messages(folder):
        callback = Epochs()
        train_in(tmp_path / folder, TOY, make_recipe(TOY, "quick", tiny.spec), tiny, tmp_path / folder, callback)
        return callback.messages

    assert messages("stable") == []

    loss = Toy.loss

    def loss_that_jumps_halfway(self, batch):
        return loss(self, replace(batch, future=batch.future + 100) if batch.progress > 0.5 else batch)

    monkeypatch.setattr(Toy, "loss", loss_that_jumps_halfway)
    (warning,) = messages("unstable")
    assert warning.startswith("The run: the fit stage became unstable")


def test_each_kind_of_warning_is_shown_once(capfd):
    bars = ProgressBars()
    for label, stage, loss in [("Trial 1", "vae", 17.0), ("Trial 12", "vae", 4e9), ("Trial 13", "prior", 17.0)]:
        curve = [{"total": 6.6, "gradient_norm": 16.0}, {"total": loss, "gradient_norm": 3500.0}]
        bars.on_message(Mock(label=label), *curve_warnings(label, stage, curve))
    assert [line.split(":")[0] for line in capfd.readouterr().err.splitlines()] == ["Trial 1", "Trial 13"]
