from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from raymotion.errors import DivergedError
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.training.cache import stage_key
from raymotion.training.distributed import ProcessGroup
from tests.support.training import CPU, SMALL_PRIOR, Epochs, train_in

SMALL = {"epochs": 3, "samples_per_epoch": 16, "batch_size": 4, "width": 8, "k": 2, **SMALL_PRIOR}
TOY = "tests.support.toy:Toy"


def weights_in(folder):
    return load_file(folder / "model" / "weights.safetensors")


def test_the_pose_prior_is_trained_once_for_recipes_that_differ_elsewhere(tiny, tmp_path, workspace):
    callbacks = [Epochs(), Epochs()]
    for number, callback in enumerate(callbacks):
        recipe = make_recipe("gsps", "quick", tiny.spec, SMALL | {"prior.noise": 0.02, "width": 8 + number})
        train_in(tmp_path / str(number), "gsps", recipe, tiny, workspace / "stages", callback)
    assert [("pose_prior", 1) in callback.seen for callback in callbacks] == [True, False]


def test_a_stage_key_covers_data_split_seed_and_what_the_stage_reads(tiny):
    def key(corpus=tiny, split="train", seed=0, **changes):
        method = build_method("gsps", make_recipe("gsps", "quick", tiny.spec, changes), tiny.spec, seed)
        return stage_key(method.stages()[0], corpus, split, seed)

    other = replace(tiny, positions=tiny.positions * 2)
    assert len({key(), key(other), key(split="full"), key(seed=1), key(prior={"learning_rate": 0.1})}) == 5
    assert key(k=5, epochs=1, alpha_lower=3) == key()


def test_nothing_that_is_trained_or_fitted_depends_on_held_out_frames(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    changed = tiny.positions.copy()
    held_out = np.concatenate([tiny.rows("validation"), tiny.rows("test")])
    changed[held_out, 1:] += np.random.default_rng(0).normal(0, 0.1, changed[held_out, 1:].shape)
    recipe = make_recipe("gsps", "quick", tiny.spec, SMALL)
    for name, corpus in {"real": tiny, "changed": replace(tiny, positions=changed)}.items():
        train_in(tmp_path / name, "gsps", recipe, corpus, tmp_path / "cache")
    torch.testing.assert_close(weights_in(tmp_path / "real"), weights_in(tmp_path / "changed"), rtol=0, atol=0)


def test_divergence_names_the_stage_and_the_term(tiny, tmp_path):
    with pytest.raises(DivergedError, match="fit stage diverged in epoch 1: error"):
        train_in(tmp_path, TOY, make_recipe(TOY, "quick", tiny.spec, {"fault": "nan"}), tiny, tmp_path)
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("workers", [1, 2, 3, 5, 16])
def test_the_workers_portions_make_the_global_batch(workers):
    portions = [ProcessGroup(CPU, rank, workers).local_batch_size(16) for rank in range(workers)]
    assert sum(portions) == 16 and max(portions) - min(portions) <= 1
