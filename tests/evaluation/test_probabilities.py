"""The energy score, and the metrics of futures that have probabilities."""

import numpy as np
import pytest
import scoringrules
import torch

import raymotion
from raymotion import InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor

SAMPLES = 10


@pytest.fixture(scope="module")
def clips(tiny):
    """`[N, H+T, J, 3]`."""
    return tiny.clips(Evaluator(tiny, "test").windows.start, tiny.spec.window)


@pytest.fixture(scope="module")
def truth(clips):
    return clips[:, 6:]


@pytest.fixture(scope="module")
def futures(truth):
    """The truth is one more draw from the distribution of these."""
    noise = np.random.default_rng(0).normal(0, 0.05, (len(truth), 1 + SAMPLES, *truth.shape[1:])).astype(np.float32)
    noise[..., 0, :] = 0
    return truth[:, None] - noise[:, :1] + noise[:, 1:]


@pytest.fixture(scope="module")
def chances(truth):
    return np.random.default_rng(1).dirichlet(np.ones(SAMPLES), len(truth)).astype(np.float32)


def scores_of(corpus, futures, chances, *wanted):
    def predict(_, rows):
        return torch.tensor(futures[rows]), None if chances is None else torch.tensor(chances[rows])

    return Evaluator(corpus, "test").score(Predictor(predict, futures.shape[1]), wanted)


def errors_of(futures, truth):
    return np.linalg.norm((futures - truth[:, None]).reshape(*futures.shape[:3], -1), axis=-1).mean(2)


def test_energy_agrees_with_scoringrules(tiny, truth, futures, chances):
    flat = truth.reshape(len(truth), -1).astype(float), futures.reshape(len(truth), SAMPLES, -1).astype(float)
    found = scores_of(tiny, futures, chances, "energy", "energy_weighted").metrics
    fair = scoringrules.es_ensemble(*flat, estimator="fair", backend="numpy")
    weighted = scoringrules.es_ensemble(*flat, ens_w=chances.astype(float), estimator="nrg", backend="numpy")
    assert found == pytest.approx({"energy": fair.mean(), "energy_weighted": weighted.mean()}, rel=1e-4)


def test_pushing_futures_outwards_raises_apd_leaves_ade_and_worsens_energy(tiny, truth, futures):
    worse_half = errors_of(futures, truth).argsort(1).argsort(1) >= SAMPLES // 2
    centre = futures.mean(1, keepdims=True)
    pushed = np.where(worse_half[..., None, None, None], centre + 6 * (futures - centre), futures)
    before, after = (scores_of(tiny, each, None, "apd", "ade", "energy").metrics for each in (futures, pushed))
    assert after["apd"] > 3 * before["apd"]
    assert after["ade"] == pytest.approx(before["ade"])
    assert after["energy"] > 1.2 * before["energy"]


def test_top1_ade_is_the_error_of_the_likeliest_future(tiny, truth, futures, chances):
    expected = errors_of(futures, truth)[np.arange(len(truth)), chances.argmax(1)].mean()
    assert scores_of(tiny, futures, chances, "ade_top1").metrics == pytest.approx({"ade_top1": expected})
    assert scores_of(tiny, futures, None, "ade_top1", "energy_weighted").metrics == {}


def test_the_reliability_curve_counts_how_often_each_probability_was_nearest(tiny, truth, futures):
    nearest = errors_of(futures, truth).argmin(1)
    even = np.full((len(truth), SAMPLES), 0.1, np.float32)
    scores = scores_of(tiny, futures, even, "calibration_error")
    assert scores.reliability == [pytest.approx({"probability": 0.1, "frequency": 0.1, "futures": even.size})]
    assert scores.metrics["calibration_error"] == pytest.approx(0, abs=1e-4)

    wrong = np.eye(SAMPLES, dtype=np.float32)[(nearest + 1) % SAMPLES]
    scores = scores_of(tiny, futures, wrong, "calibration_error")
    assert [each["frequency"] for each in scores.reliability] == pytest.approx([1 / 9, 0])
    assert scores.metrics["calibration_error"] == pytest.approx(100)


def test_outside_probabilities_follow_their_windows(tiny, clips, futures, chances, tmp_path):
    expected = scores_of(tiny, futures, chances, "ade_top1").metrics
    order = np.random.default_rng(0).permutation(len(clips))
    np.savez(tmp_path / "a.npz", futures=futures[order], probabilities=chances[order], history=clips[order, :6])
    np.save(tmp_path / "futures.npy", futures)
    np.save(tmp_path / "chances.npy", chances.T)

    def evaluate(file, **options):
        return raymotion.evaluate(
            None, tiny, predictions=tmp_path / file, metrics=["ade_top1"], workspace=tmp_path, **options
        ).metrics

    assert evaluate("a.npz") == pytest.approx(expected)
    with_plot = evaluate("futures.npy", probabilities=tmp_path / "chances.npy", reliability=tmp_path / "plot.png")
    assert with_plot["ade_top1"] == pytest.approx(expected["ade_top1"])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="have no probabilities"):
        evaluate("futures.npy")
    for spoiled, message in ((np.log(chances), "softmax"), (chances[:, :3], "shape"), (chances * np.nan, "finite")):
        np.save(tmp_path / "chances.npy", spoiled)
        with pytest.raises(InputError, match=message):
            evaluate("futures.npy", probabilities=tmp_path / "chances.npy")
