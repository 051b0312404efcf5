from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from raymotion.evaluation import outliers
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor


@pytest.fixture(params=["tiny", "humaneva"])
def corpus(request):
    return request.getfixturevalue(request.param)


def futures_of(corpus):
    clips = corpus.clips(Evaluator(corpus, "validation").windows.start + corpus.spec.history, corpus.spec.horizon)
    return np.repeat(clips[:, None], 20, axis=1)


def percent(corpus, futures):
    predictor = Predictor(lambda _, rows: torch.tensor(futures[rows], dtype=torch.float32), futures.shape[1])
    return Evaluator(corpus, "validation").score(predictor, ["pose_outliers"]).metrics["pose_outliers"]


def twisted(futures, skeleton):
    """The upper body turns half round about the vertical through the pelvis, so every bone keeps its length."""
    result, upper = futures.copy(), list(skeleton.part("upper"))
    result[..., upper, :2] *= -1
    np.testing.assert_allclose(skeleton.bones(result)[1], skeleton.bones(futures)[1], atol=1e-5)
    return result


def test_true_futures_are_natural_and_twisted_ones_are_not(corpus):
    assert percent(corpus, futures_of(corpus)) < 3
    assert percent(corpus, twisted(futures_of(corpus), corpus.spec.skeleton)) > 95


def test_a_body_that_is_right_only_at_some_frames_is_caught(corpus):
    futures = twisted(true := futures_of(corpus), corpus.spec.skeleton)
    futures[:, :, ::-6] = true[:, :, ::-6]
    assert 70 < percent(corpus, futures) < 95


def test_turning_or_rescaling_a_body_changes_nothing(corpus):
    futures = futures_of(corpus)
    futures[::2] = twisted(futures[::2], corpus.spec.skeleton)
    turn = Rotation.from_euler("z", 1.3).as_matrix()
    assert percent(corpus, 1.7 * futures @ turn) == pytest.approx(percent(corpus, futures), abs=0.1)


@pytest.mark.parametrize("at_once", [1, 256])
def test_distances_and_the_threshold_follow_the_definition(tiny, monkeypatch, at_once):
    monkeypatch.setattr(outliers, "POSES_AT_ONCE", at_once)
    monkeypatch.setattr(outliers, "FIRST_PASS_POSES", 20)
    monkeypatch.setattr(outliers, "SECOND_PASS_POSES", 100)
    skeleton = tiny.spec.skeleton
    to_pose = skeleton.pose_matrix(skeleton.bones(tiny.poses("train"))[1].mean(0))

    def normalised(poses):
        poses = (skeleton.bones(poses)[0].reshape(len(poses), -1) @ to_pose).reshape(poses.shape)
        across = poses[:, skeleton.roles["left_hip"]] - poses[:, skeleton.roles["right_hip"]]
        turns = Rotation.from_euler("z", -np.arctan2(across[:, 1:2], across[:, :1])).as_matrix()
        return np.einsum("nab,njb->nja", turns, poses).reshape(len(poses), -1)

    def nearest(poses):
        return cdist(normalised(poses), normalised(tiny.poses("train"))).min(1)

    real = outliers.RealPoses(tiny, floor=0)
    assert real.threshold == pytest.approx(np.quantile(nearest(tiny.poses("validation")), 0.99), rel=1e-3)
    poses = tiny.poses("validation")[:200] + np.random.default_rng(0).normal(0, 0.025, (200, 17, 3)).astype(np.float32)
    expected = nearest(poses) > real.threshold
    found = real.outlier_percentages(torch.tensor(poses)[:, None, None], np.arange(200))
    assert 0.05 < expected.mean() < 0.95 and found.tolist() == (100.0 * expected).tolist()


def test_the_threshold_does_not_depend_on_the_test_split(tiny):
    positions = tiny.positions.copy()
    positions[tiny.rows("test")] *= -1
    assert outliers.RealPoses(replace(tiny, positions=positions), 0).threshold == outliers.RealPoses(tiny, 0).threshold


def test_the_floor_follows_the_bodys_size_and_leaves_humaneva_alone(tiny, humaneva):
    threshold = outliers.RealPoses(tiny).threshold
    assert outliers.RealPoses(tiny, floor=0).threshold < 0.45 < threshold < 0.55
    assert outliers.RealPoses(replace(tiny, positions=tiny.positions / 2)).threshold == pytest.approx(threshold / 2)
    assert outliers.RealPoses(humaneva).threshold == outliers.RealPoses(humaneva, floor=0).threshold
