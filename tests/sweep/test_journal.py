from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from raymotion import InputError, RunError
from raymotion.results.journal import Journal
from raymotion.results.outcome import JobResult
from raymotion.results.point import Point
from raymotion.results.trial import Rung, Trial
from raymotion.search.plan import Plan
from raymotion.search.scheduler import Scheduler
from raymotion.search.search import SAME_FAILURES, Search
from raymotion.storage.workspace import Workspace
from tests.support.records import claimed, scored_trial

REFERENCE = {"apd": 0, "ade": 9}


@pytest.fixture
def plan_for(tiny, tmp_path):
    def make(
        space="parameters: {alpha_lower: {low: 1, high: 10}, k: [2, 3]}", name="mine", corpus=tiny, seed=0, **changes
    ):
        (tmp_path / "space.yaml").write_text(f"natural: false\n{space}")
        options = {"budget": "quick", "space": tmp_path / "space.yaml", "seed": seed, "samples": 5}
        plan = Plan.make("gsps", corpus, Workspace.at(tmp_path), changes=changes, name=name, **options)
        return claimed(plan, corpus, REFERENCE)

    return make


class Driver(Journal):
    """A journal with the search that suggests its trials' hyperparameters."""

    def __init__(self, plan, total=50):
        super().__init__(plan.folder)
        self.plan = plan
        self.search = Search(plan, self, Scheduler(plan, self.histories, total))
        self.params = self.search.params


def complete(journal):
    number = journal.ask()
    params = journal.params(number)
    metrics = {"apd": params["alpha_lower"], "ade": params["alpha_lower"] / params["k"], "limb_stretch": 1.0}
    journal.tell(scored_trial(number, "complete", params, metrics))
    return params


def test_trial_0_is_the_recipe_even_outside_the_ranges(plan_for):
    assert complete(Driver(plan_for())) == {"alpha_lower": 100, "k": 4}


def test_trial_1_has_the_start_values_and_the_search_begins_around_them(plan_for):
    space = "parameters: {alpha_lower: {low: 0.01, high: 1, log: true, relative: true, start: 0.02}, k: [2, 4]}"
    journal = Driver(plan_for(f"{space}\nstartup_trials: 12"))
    first, second, *others = (complete(journal) for _ in range(12))
    assert (first, second) == ({"alpha_lower": 100, "k": 4}, {"alpha_lower": 2, "k": 4})
    assert sorted(params["alpha_lower"] for params in others)[-3] < 10


@pytest.mark.parametrize("sampler", ["ridge", "gp", "tpe", "nsga2", "random"])
def test_a_reopened_journal_draws_new_points_within_the_ranges(plan_for, sampler):
    space = f"sampler: {sampler}\nstartup_trials: 4\nparameters: {{alpha_lower: {{low: 1, high: 10}}, k: [2, 3]}}"
    drawn = [tuple(complete(Driver(plan_for(space))).values()) for _ in range(6)]
    assert len(set(drawn[:4])) == 4
    assert all(1 <= alpha <= 10 for alpha, _ in drawn[1:])


def test_a_long_sweep_shows_the_gp_sampler_its_best_trials(plan_for, monkeypatch):
    journal = Driver(plan_for("sampler: gp\nstartup_trials: 6\nparameters: {alpha_lower: {low: 1, high: 10}, k: [2]}"))
    drawn = [complete(journal)["alpha_lower"] for _ in range(6)]
    monkeypatch.setattr("raymotion.search.samplers.MOST_TRIALS_FOR_GP", 3)
    monkeypatch.setattr("raymotion.search.samplers._ask_optuna", ask := Mock(return_value={"alpha_lower": 1, "k": 2}))
    complete(journal)
    *_, evidence, values = ask.call_args.args
    assert sorted(params["alpha_lower"] for params in evidence.params) == sorted(drawn)[:3] and len(values) == 3


def test_a_killed_drivers_trial_keeps_its_number_parameters_and_rungs(plan_for):
    journal = Driver(plan := plan_for())
    complete(journal)
    params = journal.params(number := journal.ask())
    journal.report(number, rung := Rung(0.5, [Point({"apd": 1.0, "ade": 2.0})], 3.0, []))
    with (plan.folder.path / "journal.log").open("a") as file:
        file.write('{"op_code": 6, "worker')
    reopened = Driver(plan)
    assert reopened.unfinished() == [1] and reopened.params(1) == params
    assert reopened.histories[1].rungs == [rung] and reopened.histories[1].is_waiting
    reopened.tell(Trial(1, "failed", params, error="why"))
    assert [trial.state for trial in Driver(plan).trials()] == ["complete", "failed"]


def test_the_same_name_with_another_space_recipe_or_data_is_refused(plan_for, tiny):
    first = plan_for()
    assert plan_for("# reordered\nparameters: {k: [2, 3], alpha_lower: {high: 10.0, low: 1}}").folder == first.folder
    with pytest.raises(InputError, match=r"'mine' exists.*alpha_lower.*--name"):
        plan_for("parameters: {alpha_lower: {low: 2, high: 20}, k: [2, 3]}")
    with pytest.raises(InputError, match="epochs was 6, now 2"):
        plan_for(epochs=2)
    with pytest.raises(InputError, match="data was"):
        plan_for(corpus=replace(tiny, positions=tiny.positions * 2))


def test_unnamed_sweeps_with_other_settings_get_folders_of_their_own(plan_for):
    folders = [plan_for(name=None, epochs=epochs).folder for epochs in (1, 2, 1, 2)]
    assert folders[0].name == "gsps-tiny-quick"
    assert folders[0] != folders[1] and folders[2:] == folders[:2]


@pytest.mark.parametrize(("choices", "best"), [([2, 3, 4, 5, 6, 7, 8, 9], 6), ([9, 2, 7, 4, 3, 8, 5, 6], 4)])
def test_the_gp_sampler_finds_the_best_numeric_choice_between_those_that_it_has_seen(plan_for, choices, best):
    journal = Driver(plan_for(f"sampler: gp\nrecipe: {{k: 2}}\nparameters: {{k: {choices}}}"))
    for k in {2, 9, best - 1, best + 1}:
        metrics = {"apd": 1.0, "ade": 1 + (k - best) ** 2 / 50, "limb_stretch": 1.0}
        journal.histories[number := journal.ask()].params = {"k": k}
        journal.tell(scored_trial(number, "complete", {"k": k}, metrics))
    assert journal.params(journal.ask()) == {"k": best}


def test_choices_that_are_not_numbers_are_suggested_as_they_are(plan_for):
    journal = Driver(plan_for("parameters: {alpha_lower: [1, 2.5], k: [3, 2], optimizer: [adam, adamw]}"))
    drawn = [complete(journal) for _ in range(8)][1:]
    assert {params["optimizer"] for params in drawn} == {"adam", "adamw"}
    assert {params["alpha_lower"] for params in drawn} == {1, 2.5}


@pytest.mark.parametrize("state", ["pruned", "failed"])
def test_the_gp_sampler_does_not_return_to_a_point_that_came_to_nothing(plan_for, state):
    journal = Driver(plan_for("sampler: gp\nstartup_trials: 4\nparameters: {alpha_lower: {low: 1, high: 10}, k: [2]}"))
    for _ in range(4):
        complete(journal)
    tried = []
    for _ in range(2):
        tried.append(journal.params(number := journal.ask()))
        metrics = {"apd": 0.5, "ade": 30.0, "limb_stretch": 1.0}
        journal.report(number, Rung(0.5, [Point(metrics)], 1.0, []))
        journal.tell(scored_trial(number, state, tried[-1], metrics))
    assert abs(tried[0]["alpha_lower"] - tried[1]["alpha_lower"]) > 0.3
    assert [trial.state for trial in journal.trials()][4:] == [state, state]


def test_the_gp_sampler_climbs_to_the_constraint_and_beats_random_search(plan_for):
    names = ("weights.diversity_lower", "weights.diversity_upper", "weights.limb", "weights.angle", "alpha_lower")
    ranges = "".join(f"  {name}: {{low: 0.1, high: 10, log: true, relative: true}}\n" for name in names)

    def best_so_far(sampler, seed):
        plan = plan_for(f"sampler: {sampler}\nparameters:\n{ranges}", name=f"{sampler}-{seed}", seed=seed)
        journal = Driver(plan)
        for _ in range(24):
            params = journal.params(number := journal.ask())
            lower, upper, limb, *_ = (params[name] / plan.baseline[name] for name in names)
            apd = (lower * upper) ** 0.5
            metrics = {"apd": apd, "ade": 1 + apd / 10, "limb_stretch": 5 * apd / limb**0.5}
            journal.tell(
                scored_trial(number, "complete", params, metrics, ["limb_stretch"] * (metrics["limb_stretch"] > 10))
            )
        return np.maximum.accumulate([trial.metrics["apd"] * trial.feasible for trial in journal.trials()])

    gp, random = (np.array([best_so_far(sampler, seed) for seed in range(5)]) for sampler in ("gp", "random"))
    assert gp[:, 11].mean() > random[:, 11].mean()  # Four trials after the random start.
    assert gp[:, -1].min() > max(random[:, -1].mean(), 4.5)  # The most within the constraint is 6.3.


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("", [(4, 32), (2, 8), (2, 32), (4, 8)]), ("one_at_a_time: true", [(4, 32), (2, 32), (4, 8)])],
)
def test_a_grid_tries_the_baseline_and_each_other_combination_once(plan_for, rule, expected):
    plan = plan_for(f"sampler: grid\n{rule}\nparameters: {{k: [2, 4], width: [8, 32]}}")
    assert plan.total(None, None) == plan.total(99, 60) == len(expected) and plan.rungs(99) == []
    tried = [(journal := Driver(plan)).params(journal.ask()) for _ in expected]
    assert [(params["k"], params["width"]) for params in tried] == expected


def test_a_fault_of_the_machine_is_no_evidence_for_the_sampler(plan_for):
    def next_after(name, machine_fault, failed_at):
        journal = Driver(plan_for("startup_trials: 3\nparameters: {alpha_lower: {low: 1, high: 10}, k: [2]}", name))
        for _ in range(3):
            complete(journal)
        journal.tell(Trial(journal.ask(), "failed", {"alpha_lower": failed_at, "k": 2}, error="why"), machine_fault)
        return complete(Driver(journal.plan))

    assert next_after("a", True, 2) == next_after("b", True, 9)
    assert next_after("c", False, 2) != next_after("d", False, 9)


def test_failures_wait_for_a_slow_baseline_and_its_success_lets_the_sweep_go_on(plan_for, tiny):
    plan = plan_for("stopping: {rungs: []}\nparameters: {alpha_lower: {low: 1, high: 10}}")
    runner = Driver(plan).search
    baseline = runner.next_job()
    for _ in range(SAME_FAILURES):
        runner.on_job_end(job := runner.next_job(), JobResult.failed(job.folder, RunError("It diverged.")))
    assert runner.next_job() is None
    runner.on_job_end(baseline, JobResult("complete", [Point({"apd": 1, "ade": 1, "limb_stretch": 1})]))
    assert runner.next_job().number == SAME_FAILURES + 1


def test_values_that_are_invalid_together_fail_their_trial_without_a_worker(tiny, tmp_path):
    (space := tmp_path / "space.yaml").write_text("parameters: {width: [6], heads: [4]}")
    options = {"budget": "quick", "space": space, "seed": 0, "samples": 5, "changes": {}, "name": "odd"}
    journal = Driver(claimed(Plan.make("hit-dvae", tiny, Workspace.at(tmp_path), **options), tiny, REFERENCE), total=2)
    runner = journal.search
    assert runner.next_job().number == 0 and runner.next_job() is None
    assert "multiples of heads" in journal.trials()[0].error
