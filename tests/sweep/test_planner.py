"""The plan of a sweep, on simulated trials with a simulated clock."""

import heapq
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from raymotion.evaluation.point import Point
from raymotion.storage.workspace import Workspace
from raymotion.sweep.history import Rung, TrialHistory, expected_scores
from raymotion.sweep.pareto import Bounds
from raymotion.sweep.plan import FEWEST_TRIALS_FOR_FINALISTS, Leg, Plan, sweeps_of
from raymotion.sweep.planner import Planner
from raymotion.sweep.recommendation import Goal
from raymotion.sweep.space import Stopping
from raymotion.sweep.study import Journal
from raymotion.sweep.utility import Utility
from tests.support.records import scored_trial

REFERENCE = {"apd": 0, "ade": 1}
UTILITY = Utility({"apd": "maximize", "ade": "minimize"}, {"pose_outliers": Bounds(max=10)}, REFERENCE)
SPACE = """
sampler: random
constraints:
stopping: {rungs: [0.1, 0.4], keep: 0.25, min_peers: 2}
parameters: {drift: {low: 0, high: 1}}
"""
SECONDS = 100


@pytest.fixture
def plan(tiny, tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    options = {"budget": "quick", "space": tmp_path / "space.yaml", "seed": 0, "samples": 5, "name": "simulated"}
    plan = Plan.make("tests.support.toy:Toy", tiny, Workspace.at(tmp_path), changes={"epochs": 10}, **options)
    sweeps_of(plan.workspace).claim(plan.folder, plan.identity)
    return plan


def scores(apd=1.0, ade=0.2, pose_outliers=0.0):
    return {"apd": apd, "ade": ade, "pose_outliers": pose_outliers}


def simulate(plan, total=None, seconds=None, slots=1, most_legs=10_000):
    """Give the legs that ended, the time taken, and the journal. A whole trial takes `SECONDS`."""
    now, running, ended = 0.0, [], []
    journal = Journal(plan)
    planner = Planner(journal, Goal(), REFERENCE, total, seconds, clock=lambda: now)
    planner.slots = slots
    while len(ended) < most_legs:
        for number in planner.losers():
            journal.tell(scored_trial(number, "pruned", journal.params(number, REFERENCE), scores()))
        while len(running) < slots and (leg := planner.next_leg([leg for *_, leg in running])):
            length = SECONDS * ((leg.stop_at or 1) - (0 if leg.repeat else journal.histories[leg.number].share))
            heapq.heappush(running, (now + length, leg.part, leg.number, length, leg))
        if not running:
            assert planner.is_done
            break
        now, *_, length, leg = heapq.heappop(running)
        params = journal.params(leg.number, REFERENCE)
        metrics = scores(ade=0.1 + params["drift"])
        if leg.repeat:
            journal.tell_repeat(leg.number, leg.repeat, [Point(metrics)])
        elif leg.stop_at:
            journal.report(leg.number, Rung(leg.stop_at, [Point(metrics)], length, []))
        else:
            journal.tell(scored_trial(leg.number, "complete", params, metrics, seconds=SECONDS))
        ended.append(leg)
    return ended, now, journal


@pytest.mark.parametrize("slots", [1, 4])
def test_the_best_of_each_rung_go_on_and_the_finalists_get_more_seeds(plan, slots):
    legs, _, journal = simulate(plan, total=17, slots=slots)
    stops = Counter(leg.stop_at for leg in legs if leg.number and not leg.repeat)
    assert stops == {0.1: 16, 0.4: 4, None: 2} and len(set(legs)) == len(legs)
    trials = sorted(journal.trials(), key=lambda trial: trial.params["drift"])
    assert [trial.state for trial in trials] == ["complete"] * 3 + ["pruned"] * 14
    assert [sorted(trial.repeats) for trial in trials[:3]] == [[1, 2], [1, 2], []]


def test_a_sweep_that_is_cut_after_any_job_runs_the_same_jobs(plan):
    whole, _, _ = simulate(plan, total=9)
    (plan.folder.path / "journal.log").unlink()
    one_by_one = [leg for _ in range(len(whole) + 2) for leg in simulate(plan, total=9, most_legs=1)[0]]
    assert one_by_one == whole and Leg(0, None, 2) in whole


@pytest.mark.parametrize("legs", [1, 10, 19, 23, 27])
def test_the_eta_covers_the_later_rungs_and_the_finalists(plan, legs):
    _, _, journal = simulate(plan, total=17, most_legs=legs)
    eta = Planner(journal, Goal(), REFERENCE, 17, None).seconds_to_go()
    _, taken, journal = simulate(plan, total=17)
    assert eta == pytest.approx(taken) and taken > 0
    assert Planner(journal, Goal(), REFERENCE, 17, None).seconds_to_go() == 0


def test_a_few_trials_all_run_to_the_end_with_one_seed(plan):
    assert simulate(plan, total=3)[0] == [Leg(0), Leg(1), Leg(2)]


@pytest.mark.parametrize(("seconds", "slots"), [(600, 1), (3000, 1), (600, 2), (1000, 8)])
def test_a_plan_for_a_time_uses_most_of_it_and_ends_within_it(plan, seconds, slots):
    _, taken, journal = simulate(plan, seconds=seconds, slots=slots)
    assert 0.7 * seconds < taken <= seconds
    states = Counter(trial.state for trial in journal.trials())
    assert states["pruned"] > states["complete"] >= 3 and not journal.unfinished()


@pytest.mark.parametrize("seconds", [350, 400])
def test_a_plan_for_a_time_does_not_stop_one_trial_short_of_having_finalists(plan, seconds):
    stopping = Stopping(rungs=(0.33,), keep=0.33, min_peers=2)
    plan = replace(plan, space=plan.space.model_copy(update={"stopping": stopping}))
    _, taken, journal = simulate(plan, seconds=seconds, slots=2)
    assert len(journal.trials()) == FEWEST_TRIALS_FOR_FINALISTS
    assert 0.8 * seconds < taken <= seconds


@pytest.mark.parametrize(("seconds", "stops"), [(70, [None]), (130, [None]), (160, [0.4, None, None])])
def test_a_sweep_that_is_short_of_time_completes_its_best_trials_first(plan, seconds, stops):
    earlier, _, _ = simulate(plan, total=17, most_legs=20)
    assert earlier[-1].stop_at == 0.4
    legs, _, _ = simulate(plan, seconds=seconds)
    assert [leg.stop_at for leg in legs] == stops and Leg(earlier[-1].number) in legs


def test_a_longer_sweep_promotes_only_what_beats_the_earlier_trials(plan):
    simulate(plan, total=9)
    legs, _, _ = simulate(plan, total=17)
    assert all(leg.number >= 9 for leg in legs if not leg.repeat)
    assert 8 <= len([leg for leg in legs if not leg.repeat]) <= 8 + 3 + 2


def test_a_short_trial_is_expected_to_gain_what_complete_ones_gained():
    def history(number, early, final=None):
        finished = final and scored_trial(number, "complete", {}, final)
        return TrialHistory(number, {}, [Rung(0.2, [Point(early)], 1, [])], finished=finished)

    histories = {0: history(0, scores(2, 0.8, 60), scores(4, 0.4, 60)), 1: history(1, scores(3, 0.6, 5))}
    (expected,) = UTILITY.stored(expected_scores(histories, UTILITY)[1])
    assert expected["metrics"] == pytest.approx(scores(6, 0.3, 5), rel=0.01)


def test_the_ranking_takes_turns_along_the_natural_front():
    models = {"middle": (4, 0.21, 0), "accurate": (1, 0.18, 0), "diverse": (8, 0.27, 0), "twisted": (12, 0.2, 60)}
    logarithms = {name: UTILITY.logarithms([Point(scores(*own))]) for name, own in models.items()}
    assert UTILITY.ranking(logarithms) == ["middle", "accurate", "diverse", "twisted"]


def test_a_range_is_worth_its_best_natural_place():
    def worth(*places):
        points = [Point(scores(*own), place) for own, place in zip(places, (0, 0.5, 1), strict=True)]
        return UTILITY.of_models(UTILITY.logarithms(points))

    natural = worth((1, 0.2, 0), (4, 0.2, 9), (4, 0.2, 9))
    np.testing.assert_allclose(worth((1, 0.2, 0), (4, 0.2, 9), (9, 0.2, 80)), natural)


def test_a_finalist_gets_no_further_seed_from_other_code(plan):
    _, _, journal = simulate(plan, total=9, most_legs=15)
    same, edited = (Planner(journal, Goal(), REFERENCE, 9, code=code) for code in ("", "edited"))
    assert same.next_leg([]).repeat == 1 and edited.next_leg([]) is None
