"""`min_apd`: steered loss weights, and the bisection of a diversity range."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.training.controls import stages_to_train
from raymotion.training.steering import SWINGS_WITHIN, WIDEST, Reading, Steering
from raymotion.training.target import NOT_REACHED
from tests.support.training import killed_at, shortened, train_in, weights_in

SPREADING = "tests.support.spreading:Spreading"


@pytest.fixture(autouse=True)
def few_metrics(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["apd", "ade"])


def recipe_for(corpus, target, name=SPREADING, **changes):
    return make_recipe(name, "quick", corpus.spec, {"min_apd": target, **changes})


@pytest.mark.parametrize("target", [0.03, 0.1, 0.3])
def test_a_run_ends_at_its_target_from_above_or_below_and_says_so(tiny, tmp_path, target):
    result = train_in(tmp_path, SPREADING, recipe_for(tiny, target), tiny, tmp_path)
    assert result.metrics["apd"] == pytest.approx(target, rel=0.05)
    assert result.notes == (f"steered to APD {target}",)
    provenance = raymotion.load(tmp_path).provenance
    assert provenance.steered_weights == result.steered_weights and provenance.notes == result.notes
    assert target == 0.1 or (result.steered_weights["crowding"] > 0.3) == (target == 0.3)


@pytest.mark.parametrize("step", [37, 150])
def test_a_steered_run_that_is_killed_ends_as_one_that_was_not(tiny, tmp_path, step):
    recipe = recipe_for(tiny, 0.3)
    whole = train_in(tmp_path / "whole", SPREADING, recipe, tiny, tmp_path)
    killed_at(step, tmp_path / "cut", SPREADING, recipe, tiny)
    resumed = train_in(tmp_path / "cut", SPREADING, recipe, tiny, tmp_path)
    assert (resumed.steered_weights, resumed.curves) == (whole.steered_weights, whole.curves)
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=0)


def test_a_target_beyond_natural_poses_is_reported_as_not_reached(tiny, tmp_path):
    result = train_in(tmp_path, SPREADING, recipe_for(tiny, 500.0), tiny, tmp_path)
    assert NOT_REACHED in result.notes and result.metrics["apd"] < 100


class Probe:
    apd = 0.01

    def quick(self, measures):
        return {"apd": self.apd, "pose_outliers": 0.0}

    thorough = quick


def weights_for(tiny, apds):
    """Give the diversity weight after each of these readings, of about 50, on the way to an APD of 1."""
    (stage,) = stages_to_train(build_method(SPREADING, recipe_for(tiny, 1.0, epochs=100), tiny.spec, 0))
    steering, path = Steering(stage, 1.0, probe := Probe()), []
    for number, probe.apd in enumerate(apds, 1):
        path.append(steering.read(number * steering.interval, path, {"error": 1.0, "crowding": 0.1}))
    return [reading.weights["crowding"] for reading in path]


def test_a_weight_that_does_nothing_stays_bounded_and_comes_back_at_once(tiny):
    weights = weights_for(tiny, [0.01] * 39 + [2.0])
    assert weights[-2] == weights[-10] <= 0.3 * WIDEST and weights[-1] < 0.6 * weights[-2]


def test_an_overshoot_that_stays_is_undone_by_a_negative_weight_until_it_is_gone(tiny):
    weights = weights_for(tiny, [0.95] * 20 + [1.15] * 20 + [1.05, 1.02])
    assert min(weights[:30]) > 0 and weights[-3] == -weights[19] < weights[-2] < 0 < weights[-1] < weights[19] / 3
    assert next(weight for weight in weights if weight < 0) == pytest.approx(-0.2 * weights[19])


def test_a_late_zigzag_above_the_target_does_not_keep_the_weight_up(tiny):
    weights = weights_for(tiny, [1.02] * 38 + [1.25, 1.05] * 5)
    assert weights[-6:] == sorted(weights[-6:], reverse=True) and weights[-1] < weights[37] / 10


def test_a_model_that_is_more_diverse_by_itself_is_not_pushed_down(tiny):
    assert min(weights_for(tiny, [0.5] * 3 + [1.5] * 45)) > 0


def test_a_range_gets_the_setting_of_its_target(tiny, tmp_path):
    recipe = shortened(make_recipe("anchors", "quick", tiny.spec), steps=30, epochs=2)
    apds = [point.metrics["apd"] for point in train_in(tmp_path / "free", "anchors", recipe, tiny, tmp_path).points]
    target = round(0.4 * apds[0] + 0.6 * apds[1], 3)
    result = train_in(tmp_path / "set", "anchors", recipe.replace({"min_apd": target}), tiny, tmp_path)
    model = raymotion.load(tmp_path / "set")
    assert 0 < result.diversity == model.method.default_diversity < 0.5 and result.metrics["apd"] >= target
    options = {"split": "validation", "samples": 10, "metrics": "apd", "workspace": tmp_path}
    assert raymotion.evaluate(model, tiny, diversity=result.diversity - 0.01, **options).metrics["apd"] < target


@pytest.mark.parametrize(
    ("controls", "words"),
    [
        ({}, "no positive weight"),
        ({"apd": ["crowd"]}, "crowding"),
        ({"ade": ["error"]}, "measure"),
        ({"apd": "x"}, "list"),
    ],
)
def test_wrong_controls_are_refused(tiny, monkeypatch, controls, words):
    method = build_method(SPREADING, recipe_for(tiny, 1.0), tiny.spec, 0)
    stages = [replace(stage, controls=controls) for stage in method.stages()]
    monkeypatch.setattr(method, "stages", lambda: stages)
    with pytest.raises(InputError, match=words):
        stages_to_train(method)


def test_a_late_dip_does_not_end_the_stage(tiny):
    (stage,) = stages_to_train(build_method(SPREADING, recipe_for(tiny, 1.0), tiny.spec, 0))
    steering = Steering(stage, 1.0, None)

    def has_landed(*apds):
        return steering.has_landed([Reading(184, {"apd": apd}, {}, {}, {}, {}) for apd in apds])

    assert has_landed(*[1.1] * 20, 1.02) and has_landed(*[0.8] * 21) and not has_landed(*[1.05] * 20, 0.88)


def test_swings_damp_the_controller_until_they_are_long_past(tiny):
    (stage,) = stages_to_train(build_method(SPREADING, recipe_for(tiny, 1.0, epochs=100), tiny.spec, 0))

    def last_move(*apds):
        readings = iter([*apds, 1.1])
        probe = SimpleNamespace(quick=lambda measures: {"apd": next(readings), "pose_outliers": 0.0})
        steering, path = Steering(stage, 1.0, probe), []
        for step in range(1, len(apds) + 2):
            path.append(steering.read(step, path, {"error": 1.0, "crowding": 1.0}))
        return math.log(path[-1].weights["crowding"] / path[-2].weights["crowding"])

    swings, calm = [0.8, 1.3] * 4, last_move(1.1, 1.1)
    assert calm < 0.3 * calm < last_move(*swings, 1.1) < 0
    assert last_move(*swings, *[1.1] * SWINGS_WITHIN) == pytest.approx(calm)


def test_an_apd_that_fell_only_after_its_weight_did_is_not_taken_for_one_that_does_not_respond(tiny):
    (stage,) = stages_to_train(build_method(SPREADING, recipe_for(tiny, 1.0, epochs=100), tiny.spec, 0))
    steering = Steering(stage, 1.0, SimpleNamespace(quick=lambda measures: {"apd": 0.9, "pose_outliers": 0.0}))

    def next_weight(*apds):
        weights = [{"crowding": weight, "pose_pull": 0.0} for weight in (0.1, 1.5, 2, 2)]
        path = [Reading(1, {"apd": apd}, {"apd": 0}, own, {}, {}) for apd, own in zip(apds, weights, strict=True)]
        return steering.read(2, path, {"error": 1.0, "crowding": 1.0}).weights["crowding"]

    assert next_weight(0.9, 0.9, 0.9, 0.9) == 2 < next_weight(1.1, 0.8, 0.6, 0.8)
