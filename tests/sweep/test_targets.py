"""Sweeps with a target APD, the keys of a search space, and the default sampler."""

from dataclasses import replace

import numpy as np
import pytest
from optuna.distributions import FloatDistribution

import raymotion
from raymotion import InputError
from raymotion.methods.registry import make_recipe
from raymotion.results.point import Point
from raymotion.results.trial import TrialHistory
from raymotion.search.plan import Plan
from raymotion.search.samplers import normal_ranks, random_params, suggest
from raymotion.search.widening import widened
from raymotion.storage.workspace import Workspace
from tests.support.records import scored_trial
from tests.support.training import in_this_process

SPREADING = "tests.support.spreading:Spreading"
DRIFT = {"drift": {"low": 0, "high": 0.02}}


@pytest.fixture
def plan(tiny, tmp_path):
    def make(method="gsps", corpus=tiny, changes=(), space=None, **options):
        fixed = {"budget": "quick", "name": None, "seed": 0, "samples": 50}
        return Plan.make(method, corpus, Workspace.at(tmp_path), changes=dict(changes), space=space, **fixed | options)

    return make


@pytest.fixture
def sweep(monkeypatch, tiny, workspace):
    in_this_process(monkeypatch)
    return lambda **more: raymotion.run_sweep(SPREADING, tiny, samples=6, workspace=workspace, **more)


def test_the_default_target_is_the_papers_apd_under_its_protocol(plan, humaneva):
    assert plan("gsps", humaneva).target.apd == 6.12
    # Five of 188 windows count in DivSamp's divisor alone.
    assert [plan("divsamp", humaneva, protocol=each).target.apd for each in ("divsamp", "dlow")] == [6.41, 6.59]


def test_without_a_paper_the_target_is_the_nearest_neighbours(plan, tiny, workspace):
    nearest = raymotion.evaluate("nearest-neighbour", tiny, split="validation", metrics="apd", workspace=workspace)
    steered = plan()
    assert steered.target.apd == steered.recipe.min_apd == pytest.approx(nearest.metrics["apd"], rel=0.02)
    assert "nearest neighbour" in steered.target.origin and "weights.diversity_lower" not in steered.distributions


def test_without_a_target_the_diversity_is_searched(plan):
    free = plan(min_apd=0)
    assert free.target is None and free.recipe.diversity_range and "weights.diversity_lower" in free.distributions
    assert plan(changes={"weights.diversity_lower": 3}).target is None


def test_a_sweep_recommends_the_most_accurate_at_its_target_and_draws_the_rest_of_the_front(sweep):
    space = {"parameters": DRIFT, "recipe": {"drift": 0.015}, "stopping": {"rungs": [0.3], "min_peers": 2}, "seeds": 2}
    result = sweep(name="on target", space=space, min_apd=0.1, trials=8)
    chosen = result.recommended
    assert chosen["metrics"]["apd"] == pytest.approx(0.1, rel=0.05)
    assert chosen["metrics"]["ade"] < result.trials[0].metrics["ade"]
    assert [trial.metrics["apd"] for trial in result.trials[-2:]] == pytest.approx([0.05, 0.15], rel=0.05)
    (point,) = raymotion.confirm(result, seeds=1, baseline=False).points
    assert point.trial == chosen["trial"] and "steered to APD 0.1" in point.notes
    with pytest.raises(InputError, match="min_apd"):
        sweep(name="on target", min_apd=0.2)


def test_a_diversity_range_is_recommended_and_repeated_at_its_bisected_setting(monkeypatch, tiny, workspace):
    in_this_process(monkeypatch)
    space = {"parameters": {"learning_rate": {"low": 1e-3, "high": 3e-3}}, "stopping": {"rungs": []}, "natural": False}
    small = {"epochs": 1, "samples_per_epoch": 64, "width": 16}
    result = raymotion.run_sweep(
        "anchors", tiny, space=space | {"recipe": small}, min_apd=0.5, trials=8, samples=6, workspace=workspace
    )
    trial = result.trials[result.recommended["trial"]]
    assert result.recommended["diversity"] is None and len(trial.points) == 6
    seeds = [trial.points[-1], *(point for (point,) in trial.repeats.values())]
    assert len(seeds) == 3
    assert result.recommended["metrics"]["apd"] == pytest.approx(np.mean([seed.metrics["apd"] for seed in seeds]))


def test_sweeps_under_two_protocols_share_a_papers_table_but_no_validation_front(sweep, workspace, tmp_path):
    for protocol in ("dlow", "divsamp"):
        result = sweep(name=f"under-{protocol}", space={"parameters": DRIFT}, trials=1, protocol=protocol)
        raymotion.confirm(result, seeds=1, baseline=False)
    names = ["under-dlow", "under-divsamp"]
    raymotion.write_paper(names, out=tmp_path / "paper", workspace=workspace)
    table = (tmp_path / "paper" / "main.tex").read_text()
    assert all(name in table for name in names)
    with pytest.raises(InputError, match="validated under dlow and divsamp"):
        raymotion.compare(names, workspace=workspace)


def test_a_range_may_widen_on_resuming_and_enqueued_trials_run_to_the_end(sweep):
    first = sweep(name="widened", space={"parameters": DRIFT}, trials=2)
    wider = {"parameters": {"drift": {"low": 0, "high": 0.05}}, "enqueue": [{"drift": 0.04}]}
    second = sweep(name="widened", space=wider, trials=3)
    assert second.trials[:2] == first.trials
    assert (second.trials[2].params, second.trials[2].state) == ({"drift": 0.04}, "complete")
    with pytest.raises(InputError, match="drift"):
        sweep(name="widened", space={"parameters": {"drift": {"low": 0, "high": 0.01}}}, trials=4)


def test_two_choices_may_gain_a_third_on_resuming_and_are_not_taken_for_a_range(sweep):
    first = sweep(name="chosen", space={"parameters": {"drift": [0.01, 0.02]}}, trials=2)
    with pytest.raises(InputError, match="drift"):
        sweep(name="chosen", space={"parameters": {"drift": [0.0, 0.05]}}, trials=2)
    second = sweep(name="chosen", space={"parameters": {"drift": [0.01, 0.02, 0.05]}}, trials=3)
    assert second.trials[:2] == first.trials


def test_a_range_is_not_resumed_as_the_two_choices_at_its_ends(sweep):
    ranged, ends = {"parameters": DRIFT}, {"parameters": {"drift": [0, 0.02]}}
    sweep(name="ranged", space=ranged, trials=1)
    with pytest.raises(InputError, match="drift"):
        sweep(name="ranged", space=ends, trials=1)
    assert sweep(space=ranged, trials=1).folder != sweep(space=ends, trials=1).folder


def test_steps_conditions_ties_nested_keys_and_lists(plan):
    parameters = {
        "width": {"low": 32, "high": 128, "step": 32},
        "optimizer": ["adam", "adamw"],
        "weight_decay": {"low": 0.01, "high": 0.3, "when": {"optimizer": "adamw"}},
        "weights": {"angle": {"low": 1, "high": 100, "log": True}, "limb": {"tied_to": "weights.angle"}},
        "diversity_range": [[0.5, 4], [1, 8]],
    }
    made = plan(space={"parameters": parameters})
    trials = [random_params(made, seed) for seed in range(30)]
    assert {trial["width"] for trial in trials} == {32, 64, 96, 128}
    assert {tuple(trial["diversity_range"]) for trial in trials} == {(0.5, 4), (1, 8)}
    assert all(("weight_decay" in trial) == (trial["optimizer"] == "adamw") for trial in trials)
    assert all(trial["weights.limb"] == trial["weights.angle"] for trial in trials)
    with pytest.raises(InputError, match="a choice cannot be a range"):
        plan(space={"parameters": {"weight_decay": [0, {"low": 0.01, "high": 0.3}]}})


def test_a_range_widens_only_where_the_best_trials_lie_at_its_end(tiny):
    ranges = {"spread": FloatDistribution(1, 100, log=True), "drift": FloatDistribution(0, 1)}
    best = [{"spread": 99, "drift": 0.99}, {"spread": 80, "drift": 0.5}, {"spread": 3, "drift": 0.4}]
    found = widened(ranges, best, make_recipe(SPREADING, "quick", tiny.spec))
    assert found == ranges | {"spread": FloatDistribution(1, 1000, log=True)}


def test_one_wild_score_moves_no_other_rank():
    assert (normal_ranks(np.array([[1.0], [2], [-1e9]])) == normal_ranks(np.array([[1.0], [2], [0]]))).all()


def test_the_default_sampler_learns_which_way_each_parameter_helps_and_leaves_the_rest_random(plan):
    unit = {"low": 0, "high": 1}
    space = {"parameters": {"drift": unit, "spread": unit, "hold": unit, "optimizer": ["adam", "adamw"]}}
    made = plan(SPREADING, space=space | {"constraints": {}, "natural": False}, min_apd=1.0)
    histories = {}
    for number in range(20):
        params = random_params(made, number)
        ade = 1 + params["drift"] - params["spread"] / 2 + (params["optimizer"] == "adam") / 2
        finished = replace(scored_trial(number, "complete", params, {}), points=[Point({"apd": 1.0, "ade": ade})])
        histories[number] = TrialHistory(number, params, finished=finished)
    later = [suggest(made, histories, made.utility({"apd": 0, "ade": 1}), number) for number in range(20, 40)]
    drift, spread, hold = np.array([[params[name] for name in ("drift", "spread", "hold")] for params in later]).T
    assert drift.mean() < 0.15 and spread.mean() > 0.7 and hold.std() > 0.15
    assert {params["optimizer"] for params in later} == {"adamw"}


def test_the_default_sampler_repeats_no_choice_while_there_are_others(sweep):
    space = {"parameters": {"drift": [0, 0.01, 0.02, 0.03, 0.04, 0.05]}, "startup_trials": 1, "stopping": {"rungs": []}}
    result = sweep(space=space, trials=6, changes={"epochs": 1})
    assert sorted(trial.params["drift"] for trial in result.trials) == space["parameters"]["drift"]
