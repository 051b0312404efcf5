import pytest
from hypothesis import given
from hypothesis import strategies as st

from raymotion.evaluation.point import Point
from raymotion.sweep.pareto import Bounds, hypervolume, pareto_front
from raymotion.sweep.pruner import Pruner
from tests.support.records import scored_trial

DIRECTIONS = {"apd": "maximize", "ade": "minimize"}


def trial(number, apd, ade, state="complete", violations=()):
    return scored_trial(number, state, {}, {"apd": apd, "ade": ade}, list(violations)).points[0]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=12))
def test_the_front_is_the_undominated_trials_from_most_accurate(points):
    front = pareto_front([trial(number, *point) for number, point in enumerate(points)], DIRECTIONS)
    expected = {n for n, p in enumerate(points) if not any(q != p and q[0] >= p[0] and q[1] <= p[1] for q in points)}
    assert {member.trial for member in front} == expected
    assert [member.metrics["ade"] for member in front] == sorted(member.metrics["ade"] for member in front)


def test_pruned_and_infeasible_trials_count_for_neither_front_nor_hypervolume():
    trials = [trial(0, 2, 0.2), trial(1, 4, 0.4), trial(2, 9, 0.1, "pruned"), trial(3, 137, 0.1, violations=["limb"])]
    assert [member.trial for member in pareto_front(trials, DIRECTIONS)] == [0, 1]
    beyond = [*trials, trial(4, 9, 0.7)]
    assert hypervolume(beyond, DIRECTIONS, {"apd": 0, "ade": 0.5}) == pytest.approx(2 * 0.3 + 2 * 0.1)


def test_one_objective_has_a_front_of_its_best():
    trials = [trial(0, 2, 0.3), trial(1, 4, 0.2)]
    assert [member.trial for member in pareto_front(trials, {"ade": "minimize"})] == [1]
    assert hypervolume(trials, {"ade": "minimize"}, {"ade": 0.5}) == pytest.approx(0.3)


def pruner_after(points):
    pruner = Pruner(DIRECTIONS, {"limb_stretch": Bounds(max=10)}, keep=0.5, min_peers=3)
    assert not any(pruner.should_prune(number, 0, scores(*point)) for number, point in enumerate(points, 1))
    return pruner


def scores(apd, ade, limb_stretch=0):
    return [Point({"apd": apd, "ade": ade, "limb_stretch": limb_stretch})]


def test_the_pruner_stops_only_outranked_trials_and_never_the_baseline():
    pruner = pruner_after([(1, 1), (2, 2), (3, 3)])
    assert not pruner.should_prune(4, 1, scores(0, 9))  # nobody else has reached this rung
    assert pruner.should_prune(4, 0, scores(0, 9))
    assert not pruner.should_prune(5, 0, scores(9, 9))  # the least accurate, but the most diverse
    assert not pruner.should_prune(0, 0, scores(0, 99))


def test_exploding_skeletons_do_not_outrank_a_plausible_trial():
    assert not pruner_after([(100, 0.1, 60)] * 3).should_prune(4, 0, scores(5, 0.3))


def test_a_range_is_pruned_only_if_its_best_point_is_outranked():
    pruner = pruner_after([(1, 1), (2, 2), (3, 3)])
    assert pruner.should_prune(4, 0, scores(0, 9) + scores(1, 8))
    assert not pruner.should_prune(5, 0, scores(0, 9) + scores(4, 9))
