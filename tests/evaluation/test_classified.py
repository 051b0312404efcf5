"""Metrics that need a classifier or rotations, and breakdowns, on inputs with a known answer."""

import numpy as np
import pytest
import scipy.linalg
import torch
from scipy.spatial.transform import Rotation

import raymotion
from raymotion import InputError
from raymotion.evaluation.classifier import ActionClassifier, class_of_action, classes_by_kind, frechet_distance
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import ALL
from raymotion.methods import Recipe
from raymotion.training.callbacks import Progress
from raymotion.training.classifiers import EarlyStopping
from raymotion.training.job import Job
from raymotion.training.progress import ProgressBars
from tests.support.futures import frozen, noisy, real, scores_of


@pytest.mark.slow
def test_real_futures_are_best_and_frozen_or_noisy_ones_clearly_worse(tiny, workspace):
    truth, still, shaken = (scores_of(tiny, workspace, change, ALL) for change in (real, frozen, noisy))
    best = truth.metrics
    assert best["fid"] < 1e-4 and best["quality"] == pytest.approx(0.5)
    assert best["acc"] == best["acc_real"] > 0.5 and best["context"] == best["context_upper"] > 0.5
    assert still.metrics["context"] == best["context_lower"] < best["context"] - 0.1
    for worse in (still.metrics, shaken.metrics):
        assert worse["fid"] > 0.3 and worse["quality"] < 0.1 and worse["acc"] < best["acc"] - 0.1
    assert truth.judges == still.judges and set(truth.judges) == {"pose_prior", "actions", "context"}


def test_the_classifier_stops_when_validation_accuracy_does_and_keeps_its_best_weights(tiny):
    network = ActionClassifier(tiny, classes_by_kind(tiny))
    stopping, job = EarlyStopping(network, tiny), Job("judge", Recipe(epochs=20), 0, None, None)
    for epoch, accuracy in enumerate([0.2, 0.6, 0.5, 0.4, 0.5, 0.3, 0.5], 1):
        network.spread.fill_(epoch)
        network.hits = lambda *_, accuracy=accuracy: torch.tensor(accuracy)
        assert stopping.should_stop(job, Progress("judge", epoch=epoch)) == (epoch == 7)
    assert network.spread == 2


@pytest.mark.slow
def test_equal_samples_score_as_distinct_ones_and_the_core_metrics_come_first(tiny, workspace, monkeypatch, capfd):
    def copies(last, future):
        return (last + future).div(2).repeat(1, 4, 1, 1, 1)

    with ProgressBars() as bars:
        once = scores_of(tiny, workspace, copies, ALL, bars=bars).metrics
    assert f"Core metrics: apd 0.0000, ade {once['ade']:.4f}" in capfd.readouterr().err
    monkeypatch.setattr("raymotion.evaluation.batches._all_equal", lambda _: False)
    monkeypatch.setattr("raymotion.evaluation.classified.BYTES_IN_MEMORY", 1000)
    assert scores_of(tiny, workspace, copies, ALL).metrics == pytest.approx(once, abs=1e-4)


def test_the_frechet_distance_matches_its_formula():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(200, 5)), rng.normal(size=(200, 5)) @ rng.normal(size=(5, 5)) + 1
    first, second = np.cov(a.T, bias=True), np.cov(b.T, bias=True)
    expected = np.square(a.mean(0) - b.mean(0)).sum() + np.trace(
        first + second - 2 * scipy.linalg.sqrtm(first @ second)
    )
    assert frechet_distance(*((x.mean(0), x.T @ x / 200) for x in (a, b))) == pytest.approx(expected.real)


def test_only_human36ms_actions_have_groups(tiny, turning):
    assert class_of_action(turning, "groups") == [1, 3] and class_of_action(tiny, "groups") is None


def test_euler_errors_are_the_best_samples_and_skip_the_root(turning, workspace):
    def turned(last, future):
        def with_error(joint, growth):
            angles = Rotation.from_quat(future[:, 0, :, joint].reshape(-1, 4)).as_euler("xyz").reshape(-1, 60, 3)
            angles[..., 0] += growth * np.arange(1, 61)
            changed = future.clone()
            changed[:, 0, :, joint] = torch.tensor(Rotation.from_euler("xyz", angles.reshape(-1, 3)).as_quat()).view(
                -1, 60, 4
            )
            changed[..., 0, :] = torch.tensor([0, 0.6, 0, 0.8])
            return changed

        return torch.cat([with_error(2, 0.02), with_error(7, 0.01)], dim=1)

    metrics = scores_of(
        turning, workspace, turned, [name for name in ALL if name.startswith("mae_")], rotations=True
    ).metrics
    assert list(metrics.values()) == pytest.approx([0.02, 0.04, 0.08, 0.10, 0.14, 0.25], abs=1e-4)
    assert scores_of(turning, workspace, real, ["ade", "mae_80"], rotations=True).metrics == pytest.approx(
        {"ade": 0, "mae_80": 0}, abs=1e-5
    )


def test_actions_sample_counts_and_intervals_agree_with_the_overall_score(tiny, workspace):
    def three(last, future):
        return torch.cat([frozen(last, future), (last + future) / 2, future], dim=1)

    wanted = ["ade", "ade/k=1", "ade/k=2", "ade/action=walking", "fde/k=1", "apd/low", "apd", "apd/high", "apd/k=1"]
    found = scores_of(tiny, workspace, three, wanted).metrics
    still = scores_of(tiny, workspace, frozen, ["ade"], details=True)
    expected = still.metrics["ade"]
    assert [found[name] for name in wanted[:4]] == pytest.approx([0, expected, expected / 2, 0], abs=1e-6)
    assert found["apd/low"] < found["apd"] < found["apd/high"] and found["apd/k=1"] == 0

    # Every take has as many windows, so the bootstrap should agree with the standard error over takes.
    evaluator = Evaluator(tiny, "train")
    clips = tiny.clips(evaluator.windows.start + 5, 13)
    errors = np.sqrt(np.square(clips[:, 1:] - clips[:, :1]).sum((2, 3))).mean(1)
    by_take = errors.reshape(24, -1).mean(1)
    assert np.ptp(still.intervals["ade"]) == pytest.approx(2 * 1.96 * by_take.std() / 24**0.5, rel=0.15)
    walking = errors[evaluator.windows.actions(tiny) == "Walking"].mean()
    assert still.by_action["Walking"]["ade"] == pytest.approx(walking, rel=1e-5)


def test_evaluate_gives_curves_and_refuses_what_the_data_cannot_give(tiny, workspace):
    result = raymotion.evaluate(
        "nearest-neighbour", tiny, samples=8, metrics=["core"], curves=True, workspace=workspace
    )
    errors = [values["ade"] for values in result.by_samples.values()]
    assert list(result.by_samples) == [1, 2, 5, 8] and errors == sorted(set(errors), reverse=True)
    with pytest.raises(InputError, match="cannot give mae_80"):
        raymotion.evaluate("zero-velocity", tiny, metrics=["mae_80"], workspace=workspace)
