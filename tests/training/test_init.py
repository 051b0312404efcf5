import os

import pytest
import torch
from safetensors.torch import load_file

import raymotion
from raymotion import InputError
from tests.support.training import in_this_process

TOY = "tests.support.toy:Toy"
STILL = {"epochs": 1, "learning_rate": 1e-12}


def weights(model):
    return load_file(model / "weights.safetensors")


@pytest.fixture(scope="module")
def trained(tiny, workspace):
    return raymotion.train(TOY, tiny, changes={"width": 5}, name="to start from", workspace=workspace).model


@pytest.fixture
def train(tiny, workspace, tmp_path):
    return lambda *method, **options: raymotion.train(
        *method, **{"data": tiny, "name": tmp_path.name, "workspace": workspace} | options
    )


def test_a_model_supplies_its_method_sizes_and_weights_and_the_scores_say_so(train, trained, workspace):
    run = train(init=trained, changes=STILL)
    torch.testing.assert_close(weights(run.model), weights(trained))
    assert run.variant == "from the weights of to start from"
    assert (
        raymotion.evaluate(run.model, metrics=["ade"], split="validation", workspace=workspace).variant == run.variant
    )
    with pytest.raises(InputError, match="init was"):
        train(TOY, changes=STILL | {"width": 5})


def test_a_scripts_checkpoint_of_one_network_loads_and_misfits_are_named(train, trained, tmp_path, capfd, caplog):
    saved = {name.replace("step.", "module."): tensor for name, tensor in weights(trained).items()}
    saved |= {"module.0.bias": torch.ones(9), "module.head.weight": torch.ones(1)}
    del saved["module.2.bias"]
    torch.save({"epoch": 3, "model_dict": saved, "optimizer": {"state": {}}}, tmp_path / "theirs.pt")
    found = weights(train(TOY, init=tmp_path / "theirs.pt", changes=STILL | {"width": 5}).model)
    torch.testing.assert_close(found["step.0.weight"], saved["module.0.weight"])
    assert "step.0.bias is [9], not [5]" in capfd.readouterr().err
    assert "lacks start afresh: step.2.bias" in caplog.text and "left out: step.head.weight" in caplog.text


def test_a_file_that_would_run_code_or_fits_nowhere_is_refused(train, tmp_path):
    class Makes:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    contents = {"runs no code": {"a": Makes()}, "No tensor": {"a": torch.ones(2)}, "no state dict": [1]}
    contents["NaN"] = {"step.2.bias": torch.full((3,), torch.nan)}
    for message, content in contents.items():
        torch.save(content, tmp_path / "theirs.pt")
        with pytest.raises(InputError, match=message):
            train(TOY, init=tmp_path / "theirs.pt")
    assert not (tmp_path / "ran").exists()


def test_weights_that_have_seen_the_validation_split_are_labelled(train):
    full = train(TOY, full=True, name="saw validation")
    assert "validation split not held out" in train(init=full.model, changes=STILL).variant


def test_a_sweep_and_its_confirmation_start_from_their_own_copy(trained, tiny, workspace, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.setattr("raymotion.tracking.runs.MlflowCallback.log_model", lambda *_: None)
    torch.save(weights(trained), file := tmp_path / "mine.pt")
    options = {"changes": STILL | {"width": 5}, "samples": 2, "name": tmp_path.name, "workspace": workspace}
    raymotion.run_sweep(TOY, tiny, init=file, trials=1, **options)
    file.unlink()
    sweep = raymotion.run_sweep(TOY, tiny, trials=2, **options)
    (point,) = raymotion.confirm(sweep.name, picks=[1], baseline=False, seeds=1, workspace=workspace).points
    for model in (sweep.model(1), point.models[0]):
        torch.testing.assert_close(weights(model), weights(trained))
    assert "from the weights of mine.pt" in sweep.trials[1].variant and "from the weights of mine.pt" in point.title


def test_more_epochs_go_on_with_the_optimizer_and_keep_the_earlier_model(train, monkeypatch):
    constant = {"decay": "constant", "ema_decay": 0.8}
    short = weights(train(TOY, changes=constant | {"epochs": 2}).model)
    whole = train(TOY, changes=constant | {"epochs": 3}, name="three epochs at once")
    steps = []
    update = raymotion.training.trainer.Trainer.update
    monkeypatch.setattr("raymotion.training.trainer.Trainer.update", lambda self, n: steps.append(n) or update(self, n))
    longer = train(TOY, changes=constant | {"epochs": 3})
    assert steps == list(range(16, 24)) and longer.variant == "extended after 2 epochs"
    torch.testing.assert_close(weights(longer.model), weights(whole.model), rtol=0, atol=0)
    torch.testing.assert_close(weights(longer.model.parent / "epochs-2" / "model"), short, rtol=0, atol=0)
    for changes in ({"epochs": 2}, {"epochs": 4, "width": 3}):
        with pytest.raises(InputError, match="other settings"):
            train(TOY, changes=constant | changes)
