"""Paired intervals, and verdicts against the papers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from raymotion.results.differences import against_paper, paired_difference
from raymotion.results.point import MeanAndSpread, Point, mean_over_seeds


def runs_of(scores, models=None):
    """`scores` are `[seeds, takes]`."""
    seeds = [Point({"ade": np.mean(row)}, by_take={"windows": [1] * len(row), "ade": list(row)}) for row in scores]
    return replace(mean_over_seeds(seeds), folder=models)


def test_one_seed_each_gives_the_paired_t_interval_over_takes():
    first, second = np.random.default_rng(0).normal(size=(2, 1, 12))
    found = paired_difference(runs_of(first), runs_of(second), "ade")
    assert (found["low"], found["high"]) == pytest.approx(stats.ttest_rel(first[0], second[0]).confidence_interval())
    assert found["over"] == "takes"


def test_a_published_mean_and_spread_give_the_interval_that_their_seeds_gave():
    whole = [runs_of(each) for each in np.random.default_rng(0).normal(size=(2, 3, 1))]
    published = [replace(point, seeds=(Point({}),) * 3) for point in whole]
    assert paired_difference(*published, "ade") == paired_difference(*whole, "ade")


@pytest.mark.parametrize("shared", [False, True])
def test_without_takes_it_is_the_t_interval_over_seeds(shared):
    first, second = np.random.default_rng(0).normal(size=(2, 3, 1))
    found = paired_difference(*(runs_of(each, Path() if shared else None) for each in (first, second)), "ade")
    test = (
        stats.ttest_rel(first[:, 0], second[:, 0])
        if shared
        else stats.ttest_ind(first[:, 0], second[:, 0], equal_var=False)
    )
    assert (found["low"], found["high"]) == pytest.approx(test.confidence_interval())


def test_equal_methods_are_level_and_a_gap_far_below_the_takes_spread_is_found():
    rng = np.random.default_rng(0)

    def verdict(gap):
        takes = rng.normal(1, 0.5, 20)
        first, second = takes + rng.normal(0, 0.01, (2, 3, 1)) + rng.normal(0, 0.02, (2, 1, 20))
        return paired_difference(runs_of(first - gap), runs_of(second), "ade")["verdict"]

    assert 0.92 < np.mean([verdict(0) == "level" for _ in range(400)]) < 0.99
    assert {verdict(0.1) for _ in range(20)} == {"better"}


def test_a_win_over_a_paper_needs_a_margin_beyond_the_seeds_spread():
    assert [against_paper("apd", MeanAndSpread(6.746, spread), 6.109) for spread in (0.862, 0.5, None)] == [
        "level",
        "better",
        "one seed",
    ]
    assert [against_paper("ade", MeanAndSpread(mean, 0.0001), 0.220) for mean in (0.2204, 0.21, 0.23)] == [
        "level",
        "better",
        "worse",
    ]
