"""Every metric on the truth, on a harmless change of it, and on a harmful one."""

from functools import cache

import pytest
import torch

from raymotion.evaluation import names
from raymotion.evaluation.metrics import ALL
from tests.support.futures import contorted, exchanged, frozen, real, scores_of, scrambled, shaken, smoothed

DISPLACEMENT = ("ade", "fde", "ade_median", "fde_median")
pytestmark = pytest.mark.slow


HARMS = {
    **dict.fromkeys((*DISPLACEMENT, *(f"mm{name}" for name in DISPLACEMENT)), contorted),
    **dict.fromkeys(("limb_stretch", "pose_outliers", "nll", "fid"), contorted),
    **dict.fromkeys(("acc", "context"), exchanged),
    "cmd": scrambled,
    "limb_jitter": shaken,
    "quality": frozen,
}


@pytest.fixture(scope="module", params=["tiny", "humaneva"])
def scores(request, workspace):
    corpus, split = request.getfixturevalue(request.param), "train" if request.param == "tiny" else "test"
    return cache(lambda change: scores_of(corpus, workspace, change, ALL, split).metrics)


@pytest.mark.parametrize("name", HARMS)
def test_smoothing_hardly_moves_a_metric_and_harm_makes_it_worse(scores, name):
    truth, harmless, harmed = (scores(change)[name] for change in (real, smoothed, HARMS[name]))
    assert (harmed < truth) if names.higher_is_better(name) else (harmed > truth)
    assert abs(harmless - truth) < 0.3 * abs(harmed - truth)


def test_the_truth_gets_the_best_value_that_a_metric_has(scores):
    truth = scores(real)
    assert [truth[name] for name in (*DISPLACEMENT, "limb_stretch", "fid")] == pytest.approx([0] * 6, abs=1e-3)
    assert (truth["acc"], truth["context"], truth["quality"]) == (truth["acc_real"], truth["context_upper"], 0.5)


def test_quality_accepts_smooth_motion_and_rejects_frozen_or_scrambled_motion(scores):
    assert scores(smoothed)["quality"] >= 0.35
    assert max(scores(change)["quality"] for change in (frozen, contorted)) < 0.05
    assert scores(scrambled)["quality"] < 0.15  # Each classifier has under 100 of HumanEva-I's windows to learn from.


def test_diversity_counts_different_futures_and_not_smoothing(scores):
    def pair(change):
        return scores(lambda last, future: torch.cat([future, change(last, future)], dim=1))

    same, close, apart, far = map(pair, (real, smoothed, frozen, contorted))
    for name in ("apd", "apd_lower", "apd_upper"):
        assert same[name] == 0 and close[name] < 0.1 * apart[name]
    assert apart["apde"] < min(same["apde"], far["apde"]) and abs(close["apde"] - same["apde"]) < 0.1 * same["apde"]
