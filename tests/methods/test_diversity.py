"""Diversity ranges, the pull towards real poses, and the canonical heading in training."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.nn.losses.pose_penalty import PosePenalty
from raymotion.results.outcome import JobResult
from raymotion.results.point import Point
from raymotion.runtime.seeds import seeded
from raymotion.training.cache import cache_names
from raymotion.training.callbacks import Callback
from raymotion.training.diagnostics import collapse_warnings
from raymotion.training.job import Job
from tests.support.commands import PROJECT
from tests.support.training import batch_for, loader_for, method_for, shortened, train_in

RANGE = {"diversity_range": [0.25, 4]}
TERMS = {"gsps": "diversity_upper", "dlow": "diversity", "divsamp": "hinge", "anchors": "diversity"}


def test_each_window_has_its_own_place_and_the_multiple_that_goes_with_it(tiny):
    method = method_for("dlow", tiny, **RANGE)
    first, last = (loader_for(method, s, tiny).next_batch(500, 0, np.random.default_rng(0)) for s in method.stages())
    assert first.diversity is None and first.diversity_weight == 1
    assert last.diversity.min() < 0.02 and last.diversity.max() > 0.98
    torch.testing.assert_close(last.diversity_weight, 0.25 * 16**last.diversity)


@pytest.mark.parametrize("name", TERMS)
def test_the_multiple_weights_each_windows_diversity_term_and_nothing_else(tiny, name):
    stage, batch = batch_for(method_for(name, tiny, **RANGE, **{"design": "joint"} if name == "anchors" else {}), tiny)

    def terms(weights):
        with seeded(0):
            return stage.loss(replace(batch, diversity_weight=weights, progress=0.5))

    plain, singly = terms(torch.ones(6)), torch.stack([terms(row)[TERMS[name]] for row in torch.eye(6)])
    weighted = terms(batch.diversity_weight)
    torch.testing.assert_close(weighted[TERMS[name]], singly @ batch.diversity_weight)
    assert len(set(singly.tolist())) == 6 and weighted["reconstruction"] == plain["reconstruction"]


@pytest.mark.slow
@pytest.mark.parametrize("name", TERMS)
def test_one_run_gives_points_of_rising_diversity(tiny, name, tmp_path, workspace):
    recipe = make_recipe(name, "quick", tiny.spec, RANGE)
    if name in ("gsps", "anchors"):  # The others need a CVAE that has learned to read its latent.
        recipe = shortened(recipe, steps=40)
    result = train_in(tmp_path, name, recipe, tiny, workspace / "stages")
    apds = [point.metrics["apd"] for point in result.points]
    assert len(apds) == 5 and apds == sorted(apds) and apds[-1] > 1.2 * apds[0] and result.metrics["apd"] == apds[2]
    options = {"split": "validation", "samples": 10, "metrics": ["apd"], "workspace": workspace}
    assert raymotion.evaluate(tmp_path, tiny, diversity=1, **options).metrics["apd"] == pytest.approx(apds[-1])


def test_train_prints_its_front_and_predict_moves_along_it(cli, tiny, tiny_folder, tmp_path, workspace):
    short = "--set", "epochs=1", "--set", "samples_per_epoch=64"
    printed = cli("train", "anchors", "--data", tiny_folder, *short, "--name", "ranged").out
    assert "anchors (pose penalty)" in printed and re.search(r"pose_outliers.*\n.*\n(.*\n){5}$", printed)
    np.save(tmp_path / "history.npy", history := tiny.clips(np.array([0]), 6))
    predict = "predict", workspace / "runs/ranged", "--history", tmp_path / "history.npy", "--out", tmp_path / "out.npy"
    assert cli(*predict, "--diversity", 1).code == 0
    model = raymotion.load(workspace / "runs/ranged")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), model.sample(history, diversity=1))
    np.testing.assert_array_equal(model.sample(history), model.sample(history, diversity=0.5))
    assert model.sample(history, diversity=1).std(1).mean() > model.sample(history, diversity=0).std(1).mean()
    cli(*predict, "--diversity", 1.5).assert_refused("from 0 to 1")
    cli(*predict, "--diversity", "nan").assert_refused("from 0 to 1")


def test_a_method_or_model_without_a_range_says_so(cli):
    cli("train", "lcp-vae", "--set", "diversity_range=[0.5,2]").assert_refused(
        "cannot be trained for a diversity_range"
    )
    cli("train", "gsps", "--set", "diversity_range=[2,1]").assert_refused("a low multiple and then a higher")
    cli("train", "dlow", "--set", "cvae.canonical_heading=true").assert_refused("Unknown field")
    with pytest.raises(InputError, match=r"one diversity only.*diversity_range="):
        raymotion.load(PROJECT / "tests/stored/v1/models/gsps").sample(np.zeros((3, 17, 3)), diversity=0.5)


def test_the_documented_method_opts_in_to_a_range_and_a_heading(tiny, tmp_path, monkeypatch, workspace):
    (tmp_path / "ranged_mlp.py").write_text(
        re.search(r"```python\n(.*?)```", (PROJECT / "docs/own-method.md").read_text(), re.S)[1]
    )
    monkeypatch.syspath_prepend(tmp_path)
    name = "ranged_mlp:NoisyMlp"
    recipe = make_recipe(name, "quick", tiny.spec, RANGE | {"canonical_heading": True, "epochs": 2})
    apds = [point.metrics["apd"] for point in train_in(tmp_path, name, recipe, tiny, workspace / "stages").points]
    assert apds[-1] > 1.2 * apds[0]


def test_the_pull_spares_real_poses_at_any_heading_and_draws_twisted_ones_back(tiny):
    pull, real = PosePenalty(tiny, "train", slack=0.15), torch.tensor(tiny.poses("train")[::50, 1:])
    assert pull(real * torch.tensor([-1, -1, 1])) < 1e-3
    twisted = torch.cat([real[:, :6], real[:, 6:] * torch.tensor([-1, -1, 1])], dim=1).requires_grad_()
    (before := pull(twisted)).backward()
    assert before > 0.1 and pull(twisted - 0.01 * twisted.grad.sign()) < before


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("anchors", "diffusion")])
def test_the_paper_budget_has_no_pull_range_or_canonical_heading(name):
    for spec in (H36M_SPEC, HUMANEVA_SPEC):
        recipe = make_recipe(name, "paper", spec)
        assert not (recipe.departures or recipe.diversity_range or recipe.canonical_heading)


def test_a_batch_and_its_neighbours_turn_to_face_one_way(tiny):
    plain, turned = (batch_for(method_for("gsps", tiny, canonical_heading=on), tiny)[1] for on in (False, True))
    left, right = tiny.spec.skeleton.across
    across = turned.history[:, -1, left] - turned.history[:, -1, right]
    assert (across[:, 0] > 0.1).all() and across[:, 1].abs().max() < 1e-6
    gaps = [(batch.neighbours - batch.future[:, None]).norm(dim=-1) for batch in (plain, turned)]
    torch.testing.assert_close(*gaps)
    assert not torch.allclose(plain.future, turned.future, atol=0.01)


def test_a_shared_stage_is_not_shared_across_headings(tiny):
    def cached(name, on):
        method = method_for(name, tiny, canonical_heading=on)
        return cache_names(method.stages(), tiny, Job(name, method.recipe, 0, None, None))[0]

    assert cached("dlow", True) == cached("cvae", True) != cached("dlow", False)


@pytest.mark.parametrize("method", ["anchors", "diffusion", "divsamp", "dlow", "gsps", "hit-dvae"])
def test_the_standard_budget_trains_for_longer_on_more_data(tiny, method):
    sizes = [tiny.spec.model_copy(update={"training_seconds": seconds}) for seconds in (60, 2500, 7500)]
    small, middle, large = (make_recipe(method, "standard", spec).steps for spec in sizes)
    assert small < middle < large


def test_diffusion_holds_a_part_or_follows_a_reference_while_the_rest_varies(tiny):
    method, clips = method_for("diffusion", tiny), torch.tensor(tiny.clips(np.array([0, 30]), 18))
    held, following = (
        method.sample_fixing(clips[:, :6], 5, "legs"),
        method.sample_following(clips[:, :6], 5, clips[:, 6:]),
    )
    assert held[:, :, :, 1:7].std(1).max() == 0 < held[:, :, :, 7:].std(1).min()
    assert torch.equal(following[:, 3, :, 1:7], clips[:, 6:, 1:7])
    with seeded(0):
        first = method.sample_following(clips[:, :6], 2, clips[:, 6:])
    with seeded(0):
        other = method.sample_following(clips[:, :6], 2, clips[:, 6:].flip(1))
    assert not torch.equal(first[:, :, :, 7:], other[:, :, :, 7:])


@pytest.mark.parametrize(
    ("name", "changes", "variant"),
    [
        ("lcp-vae", {"conditioning": "h_concat"}, "h_concat ablation"),
        ("hit-dvae", {"use_w": False, "attention": False}, "no w, no attention"),
        ("dlow", {"control": "legs", "weights.pose_pull": 1}, "pose penalty, controllable"),
        ("divsamp", {"pi": "shared"}, "shared pi"),
    ],
)
def test_a_departure_from_the_method_is_named(name, changes, variant):
    assert ", ".join(make_recipe(name, "quick", HUMANEVA_SPEC, changes).departures) == variant


def test_the_paper_budgets_follow_the_released_programs():
    for spec, chance in ((H36M_SPEC, 0.2), (HUMANEVA_SPEC, 2 / 3)):
        cvae, gsps = make_recipe("divsamp", "paper", spec).cvae, make_recipe("gsps", "paper", spec)
        assert (cvae.weights.history, cvae.clip_norm, cvae.neighbour_chance) == (1, 100, chance)
        assert cvae.pooled_angles and gsps.pooled_angles and gsps.pooled_neighbours
        assert make_recipe("dlow", "paper", spec).cvae.neighbour_chance == 0


def test_a_model_with_diverse_futures_gets_no_warning_of_collapse():
    def warnings(apd):
        curves = {"cvae": [{"active_units": 0.0, "kl": 0.1}]}
        return collapse_warnings("Trial 3", JobResult("complete", [Point({"apd": apd, "ade": 0.55})], curves))

    assert warnings(1.4) == [] and "posterior collapse" in warnings(0.1)[0]


def test_a_collapsed_posterior_is_reported(tiny, tmp_path, workspace, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])

    def messages(kl):
        heard, callback = [], Callback()
        callback.on_message = lambda job, text: heard.append(text)
        recipe = shortened(make_recipe("cvae", "quick", tiny.spec, {"weights.kl": kl}), steps=40, epochs=2)
        result = train_in(tmp_path / str(kl), "cvae", recipe, tiny, tmp_path, callback)
        return heard, result.curves["cvae"][-1]["active_units"]

    (warning,), active = messages(100)
    assert "posterior collapse" in warning and active < 1
    heard, active = messages(1e-4)
    assert not heard and active > 4


@pytest.mark.parametrize(("name", "field"), [("dlow", "cvae.neighbour_chance"), ("lcp-vae", "neighbour_chance")])
def test_the_standard_vaes_mix_in_neighbours_only_where_there_are_some(tiny, flat, name, field):
    assert [make_recipe(name, "standard", corpus.spec).flat()[field] for corpus in (tiny, flat)] == [0.2, 0]
    with pytest.raises(InputError, match="needs 3D positions"):
        method_for(name, flat, **{field: 0.2})
