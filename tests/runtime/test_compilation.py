import os

import numpy as np
import pytest
import torch

from raymotion.methods.recipe import LONG_STAGE_STEPS, Recipe
from raymotion.methods.registry import make_recipe
from raymotion.nn.losses import angles
from raymotion.runtime.seeds import seeded
from raymotion.training.distributed import ProcessGroup
from raymotion.training.trainer import Trainer
from tests.support.commands import run
from tests.support.training import CPU, Epochs, loader_for, method_for, shortened, train_in


def step_of(name, corpus, stage=-1, **changes):
    """The trainer, and the terms and gradient of one batch."""
    method = method_for(name, corpus, **changes)
    stage = method.stages()[stage]
    trainer = Trainer(stage, loader_for(method, stage, corpus), ProcessGroup(CPU), 0)
    with seeded(0):
        terms = trainer.backward(*trainer.next_batches(0, np.random.default_rng(0)))
    return trainer, terms, torch.cat([p.grad.flatten() for p in stage.module.parameters() if p.grad is not None])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gsps", "dlow"])
def test_a_compiled_step_has_the_plain_steps_terms_and_gradient(tiny, name, monkeypatch):
    monkeypatch.setattr(angles, "_POSES_AT_ONCE", 128)
    (plain, *expected), (fused, *found) = (step_of(name, tiny, compile=when) for when in ("never", "always"))
    assert (plain.fusion.compiled, fused.fusion.compiled, fused.fusion.failure) == (False, True, None)
    torch.testing.assert_close(found[0], expected[0], rtol=1e-3, atol=1e-5)
    assert (found[1] - expected[1]).norm() < 5e-3 * expected[1].norm()


@pytest.mark.slow
def test_without_a_compiler_training_says_so_and_goes_on(tiny_folder, workspace, tmp_path):
    options = ["--data", tiny_folder, "--set", "compile=always", "--set", "epochs=1"]
    done = run(
        "train",
        "gsps",
        *options,
        workspace=workspace,
        env=os.environ | {"OMP_NUM_THREADS": "1", "CXX": "/no/compiler", "TORCHINDUCTOR_CACHE_DIR": str(tmp_path)},
    )
    assert done.code == 0 and "runs uncompiled" in done.err and "Traceback" not in done.err


@pytest.mark.parametrize(("precision", "native", "count"), [("bf16", False, 1), ("bf16", True, 0), ("auto", False, 0)])
def test_emulated_bf16_is_pointed_out(tiny, tmp_path, monkeypatch, precision, native, count):
    monkeypatch.setattr("raymotion.training.trainer.has_native_bf16", lambda device: native)
    recipe, heard = shortened(make_recipe("cvae", "quick", tiny.spec, {"precision": precision}), steps=1), Epochs()
    train_in(tmp_path, "cvae", recipe, tiny, tmp_path / "stages", heard)
    assert sum("emulates" in text for text in heard.messages) == count


@pytest.mark.parametrize("name", ["gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae"])
def test_a_bf16_step_is_close_to_the_float32_one(tiny, name):
    (_, terms, exact), (_, rounded_terms, rounded) = (step_of(name, tiny, precision=p) for p in ("fp32", "bf16"))
    assert rounded_terms["total"].item() == pytest.approx(terms["total"].item(), rel=0.05)
    assert not torch.equal(exact, rounded) and torch.cosine_similarity(exact, rounded, dim=0) > 0.9


@pytest.mark.parametrize("native", [False, True])
def test_only_long_stages_compile_or_take_bf16_by_themselves(native, monkeypatch):
    monkeypatch.setattr("raymotion.methods.recipe.has_native_bf16", lambda device: native)
    short, long = (Recipe(epochs=steps, samples_per_epoch=16) for steps in (LONG_STAGE_STEPS - 1, LONG_STAGE_STEPS))
    assert (short.precision_on(CPU), short.compiles) == ("fp32", False)
    assert (long.precision_on(CPU), long.compiles_on(CPU)) == ("bf16" if native else "fp32", native)
    fixed = long.replace({"precision": "fp32", "compile": "never"})
    assert (fixed.precision_on(CPU), fixed.compiles) == ("fp32", False)
