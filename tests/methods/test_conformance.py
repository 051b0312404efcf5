"""What every registered method has to do."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy.spatial.transform import Rotation

import raymotion
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.evaluation.evaluator import Evaluator
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.runtime.seeds import seeded
from raymotion.search.default_spaces import default_space_path
from raymotion.search.space import extremes, read_space
from raymotion.training.controls import stages_to_train
from raymotion.training.predictor import predictor_of
from tests.support.training import Epochs, loader_for, shortened, train_in, used_weights

TRAINED = [name for name in METHODS if name not in ("zero-velocity", "nearest-neighbour")]
VARIANTS = [
    *((name, {}) for name in TRAINED),
    *((name, {"precision": "bf16"}) for name in TRAINED),
    *((name, {"diversity_range": [0.25, 4], "weights.pose_pull": 1}) for name in ("gsps", "dlow", "divsamp")),
    ("anchors", {"diversity_range": None, "keep_bones": False, "weights.pose_pull": 0}),
    ("diffusion", {"neighbour_chance": 0}),
    ("dlow", {"maps": "full"}),
    ("dlow", {"control": "legs"}),
    ("dlow", {"control": "legs", "maps": "full", "cvae.residual": False, "cvae.time_stride": 1}),
    *(("divsamp", {"pi": pi}) for pi in ("shared", "individual")),
    *(("hit-dvae", {ablation: False}) for ablation in ("use_w", "attention", "scheduled_sampling", "residual")),
    ("hit-dvae", {"use_w": False, "attention": False, "errors": "mean", "time_stride": 1}),
    *(("lcp-vae", {"conditioning": design}) for design in ("z_reparam", "h_concat", "z_concat")),
]


def recipe_for(name, corpus, steps, epochs=1, **changes):
    return shortened(make_recipe(name, "quick", corpus.spec), steps, epochs).replace(changes)


@pytest.fixture(scope="module")
def history(tiny):
    return tiny.clips(np.array([3, 40, 100]), tiny.spec.history)


@pytest.fixture(scope="module", params=METHODS)
def trained(request, tiny, tmp_path_factory, workspace):
    name, folder = request.param, tmp_path_factory.mktemp("run")
    outcome = train_in(folder, name, recipe_for(name, tiny, steps=3, epochs=2), tiny, workspace / "stages")
    return name, folder, outcome


@pytest.mark.parametrize(("name", "changes"), VARIANTS, ids=str)
def test_every_trainable_parameter_gets_a_finite_gradient(tiny, name, changes, history):
    method = build_method(name, recipe_for(name, tiny, steps=1, **changes), tiny.spec, seed=0)
    method.fit(tiny, "train")
    covered = set()
    for stage in stages_to_train(method):
        method.zero_grad()
        batch = loader_for(method, stage, tiny).next_batch(4, 0.3, np.random.default_rng(0))
        with seeded(0):
            terms = stage.loss(batch)
        assert all(term.shape == () and term.dtype == torch.float32 for term in terms.values())
        sum(weight * terms[term] for term, weight in used_weights(stage).items()).backward()
        own = set(stage.module.parameters())
        for key, parameter in method.named_parameters():
            if parameter in own:
                assert parameter.grad.isfinite().all() and parameter.grad.abs().sum() > 0, key
            else:
                assert parameter.grad is None, key
        covered |= own
    assert covered == set(method.parameters())
    with torch.no_grad():
        assert method.eval().sample(torch.tensor(history), 3).isfinite().all()


@pytest.mark.parametrize("k", [1, 7, 61])
def test_any_sample_count_gives_root_relative_futures(trained, history, k):
    futures = raymotion.load(trained[1]).sample(history, k)
    assert futures.shape == (3, k, 12, 17, 3) and futures.dtype == np.float32
    assert np.isfinite(futures).all() and not futures[..., 0, :].any()
    if trained[0] != "zero-velocity":
        assert len(np.unique(futures[0].reshape(k, -1), axis=0)) == k


def test_the_seed_decides_the_samples(trained, history):
    model, state = raymotion.load(trained[1]), torch.get_rng_state()
    first, again, other = (model.sample(history, 5, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.array_equal(first, other) == (trained[0] not in TRAINED)
    assert torch.equal(state, torch.get_rng_state())


def test_a_loaded_model_samples_as_it_did_before_it_was_saved(trained, tiny):
    _, folder, outcome = trained
    scores = Evaluator(tiny, "validation").score(predictor_of(raymotion.load(folder).method, 10))
    assert scores.metrics == pytest.approx({name: value for name, value in outcome.metrics.items() if name != "nll"})


@pytest.mark.parametrize("name", TRAINED)
def test_a_resumed_run_equals_an_uninterrupted_one(name, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    recipe = recipe_for(name, tiny, steps=2, epochs=2)
    whole = train_in(tmp_path / "whole", name, recipe, tiny, tmp_path / "first cache")
    for stage in [stage for stage in whole.curves if stage != "pose_prior"]:
        assert train_in(tmp_path / "cut", name, recipe, tiny, tmp_path / "cache", Epochs((stage, 1))).state == "paused"
        torch.manual_seed(len(stage))
    resumed = train_in(tmp_path / "cut", name, recipe, tiny, tmp_path / "cache", callback := Epochs())
    assert callback.seen == [(stage, 2)]
    assert (resumed.metrics, resumed.curves) == (whole.metrics, whole.curves)
    weights = [load_file(tmp_path / run / "model" / "weights.safetensors") for run in ("cut", "whole")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert not list(tmp_path.rglob("checkpoint*"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in METHODS if name != "zero-velocity"])
def test_it_learns_to_beat_zero_velocity(name, tiny, tmp_path, workspace):
    still = build_method("zero-velocity", Recipe(), tiny.spec, seed=0)
    baseline = Evaluator(tiny, "validation").score(predictor_of(still, 1), ["ade"]).metrics["ade"]
    # Against the errors of only 12 frames, these two terms hold DivSamp's CVAE still for a thousand steps.
    fitted = {"cvae.weights": {"limb": 10, "angle": 1}} if name == "divsamp" else {}
    outcome = train_in(tmp_path, name, recipe_for(name, tiny, steps=300, **fitted), tiny, workspace / "stages")
    assert outcome.metrics["ade"] < 0.9 * baseline


@pytest.mark.parametrize("name", [name for name in METHODS if name != "zero-velocity"])
@pytest.mark.parametrize("budget", ["quick", "standard", "paper"])
def test_its_search_space_fits_every_budget_and_dataset(name, budget):
    space = read_space(default_space_path(name), make_recipe(name, budget, H36M_SPEC)).for_budget(budget)
    for spec in (H36M_SPEC, HUMANEVA_SPEC):
        recipe = make_recipe(name, budget, spec).replace(space.recipe)
        for field, values in space.distributions(recipe, (), name).items():
            ends, own = extremes(values), recipe.flat()[field]
            assert own in ends if isinstance(own, str) else ends[0] <= own <= ends[-1] and ends[0] < ends[-1], field


@pytest.mark.parametrize("name", ["gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae"])
def test_its_wide_space_holds_the_default_one_which_stays_within_the_method(name):
    recipe = make_recipe(name, "quick", H36M_SPEC)
    default, wide = (
        read_space(default_space_path(name, f), recipe).distributions(recipe, (), name) for f in ("", "wide")
    )
    assert default.keys() < wide.keys()
    variants = {recipe.replace({field: end}).departures for field in default for end in extremes(default[field])}
    assert variants <= {(), ("pose penalty",)}


def test_with_a_canonical_heading_a_turned_history_gives_the_same_futures_turned(trained, history, tiny):
    model, turn = raymotion.load(trained[1]), Rotation.from_euler("z", 2).as_matrix().astype(np.float32)
    method = build_method(model.name, model.method.recipe.replace({"canonical_heading": True}), tiny.spec, seed=0)
    method.load_state_dict(model.method.state_dict())
    model = replace(model, method=method)
    np.testing.assert_allclose(model.sample(history @ turn, 1), model.sample(history, 1) @ turn, atol=2e-4)
