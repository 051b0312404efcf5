"""Every method on imported data: rotations, 2D joints, and skeletons that no paper used."""

import numpy as np
import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.data.scales import HUMANEVA_SIZES, sizes
from raymotion.evaluation.metrics import STANDARD
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.nn.geometry import positions_of
from raymotion.search.plan import Plan
from raymotion.storage.workspace import Workspace
from tests.support.takes import write_skeleton
from tests.support.training import method_for, shortened, train_in

NEED_3D = ("gsps", "divsamp", "hit-dvae", "anchors", "diffusion")


@pytest.fixture(autouse=True)
def _without_nll(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", [name for name in STANDARD if name != "nll"])


def trained(name, corpus, folder):
    outcome = train_in(folder, name, shortened(make_recipe(name, "quick", corpus.spec), steps=2), corpus, folder)
    return outcome.metrics, raymotion.load(folder)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_trains_on_a_nameless_skeleton(name, tiny, tmp_path, load):
    folder = write_skeleton(tmp_path / "own", joints=list("abcd"), parents=[-1, 0, 1, 2])
    for take in range(3):
        np.save(folder / f"{take}.npy", tiny.positions[60 * take : 60 * take + 60, :4])
    metrics, model = trained(name, load(folder), tmp_path / "run")
    assert metrics["ade"] > 0 and model.sample(np.ones((3, 4, 3)), k=2).shape == (2, 5, 4, 3)


@pytest.mark.parametrize("name", METHODS)
def test_2d_joints_are_predicted_or_refused_up_front(name, flat, tmp_path):
    if name in NEED_3D:
        with pytest.raises(InputError, match="needs 3D positions"):
            method_for(name, flat)
        return
    metrics, model = trained(name, flat, tmp_path)
    futures = model.sample(flat.clips(np.array([0]), 15), k=2)
    assert futures.shape == (1, 2, 35, 13, 2) and "limb_stretch" not in metrics
    assert np.abs(futures[0, :, 0] - flat.positions[14]).max() < 0.2


def test_lcp_vae_predicts_unit_quaternions_and_is_scored_through_their_positions(turning, tmp_path):
    metrics, model = trained("lcp-vae", turning, tmp_path)
    assert (model.method.recipe.representation, model.method.recipe.weights.kl) == ("quaternions", 1)
    assert metrics["limb_stretch"] < 0.1 and min(metrics[name] for name in ("mae_1000", "recon_error", "recon_kl")) > 0
    history = turning.clips(np.array([0, 50]), 16, rotations=True)
    rotations = model.sample(history, k=2, rotations=True)
    np.testing.assert_allclose(np.linalg.norm(rotations, axis=-1), 1, atol=1e-5)
    np.testing.assert_allclose(
        model.sample(history, k=2), positions_of(torch.tensor(rotations), turning.spec.rig), atol=1e-6
    )
    flipped = history * np.random.default_rng(0).choice([-1, 1], (2, 16, 32, 1))
    np.testing.assert_array_equal(model.sample(flipped, k=2, rotations=True), rotations)
    with pytest.raises(InputError, match=r"\[N, 16, 32, 4\]"):
        model.sample(turning.clips(np.array([0]), 16))


def test_quaternions_are_refused_where_the_data_has_none(tiny):
    with pytest.raises(InputError, match="has no rotations"):
        method_for("lcp-vae", tiny, representation="quaternions")


def test_length_scales_follow_the_size_of_the_data(tiny, tmp_path, load):
    def scales(units):
        np.save(write_skeleton(tmp_path / str(units), units=units) / "take.npy", tiny.positions[:600])
        spec = load(tmp_path / str(units)).spec
        gsps, dlow, divsamp = (make_recipe(name, "paper", spec) for name in ("gsps", "dlow", "divsamp"))
        return np.array([gsps.alpha_lower, gsps.alpha_upper, gsps.neighbours.radius, divsamp.eta, dlow.sigma])

    np.testing.assert_allclose(scales(3) / scales(1), [3, 3, 3, 3, 9], rtol=0.02)


def test_the_sizes_that_scales_are_relative_to_are_humanevas(humaneva):
    assert sizes(humaneva) == pytest.approx(HUMANEVA_SIZES, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "metric", "given"),
    [
        ("lcp-vae", "mae_400", True),
        ("dlow", "mae_400", False),
        ("dlow", "recon_kl", True),
        ("gsps", "recon_kl", False),
        ("gsps", "ade/action=Walking", True),
        ("gsps", "ade/action=Flying", False),
        ("gsps", "fde/k=5", True),
    ],
)
def test_a_sweep_takes_any_metric_that_its_trials_can_give(method, metric, given, turning, tmp_path):
    (tmp_path / "space.yaml").write_text(f"objectives: {{{metric}: min}}\nparameters: {{epochs: [1, 2]}}")
    options = {"budget": "quick", "changes": {}, "name": None, "seed": 0, "samples": 5}
    plan = Plan.make(method, turning, Workspace.at(tmp_path), space=tmp_path / "space.yaml", **options)
    if given:
        assert plan.reference_point(turning)[metric.lower()] > 0
    else:
        with pytest.raises(InputError, match="cannot give"):
            plan.reference_point(turning)
