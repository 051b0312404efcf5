import pytest
from hypothesis import given
from hypothesis import strategies as st

from raymotion.results.pareto import hypervolume, pareto_front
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
