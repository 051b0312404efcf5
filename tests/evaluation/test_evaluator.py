import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

from raymotion.evaluation import evaluator as evaluator_module
from raymotion.evaluation import multimodal
from raymotion.evaluation.batches import Classifiers, Predicted
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import METRICS, Metric
from raymotion.evaluation.names import display_name, higher_is_better
from raymotion.evaluation.predictor import Predictor
from raymotion.nn.flow import FrozenFlow, PoseFlow
from raymotion.runtime.process import torch_threads
from tests.support import literal
from tests.support.training import scrambled


@pytest.fixture(scope="module")
def evaluator(tiny):
    return Evaluator(tiny, "validation")


@pytest.fixture(scope="module")
def clips(tiny, evaluator):
    return tiny.clips(evaluator.windows.start, tiny.spec.window)


def score(evaluator, predictions, **options):
    tensor = torch.as_tensor(predictions, dtype=torch.float32)
    return evaluator.score(Predictor(lambda _, rows: tensor[rows], predictions.shape[1]), **options).metrics


def literal_metrics(predictions, clips, actions, skeleton):
    futures, last = clips[:, 6:].astype(float), clips[:, 5].reshape(len(clips), -1)
    rows = []
    for samples, future, pose in zip(predictions, futures, last, strict=True):
        others = futures[np.linalg.norm(last - pose, axis=1) < 0.5]
        row = {"apd": pdist(samples.reshape(len(samples), -1)).mean()}
        row["apd_lower"] = pdist(samples[:, :, 1:7].reshape(len(samples), -1)).mean()
        for prefix, targets in (("", future[None]), ("mm", others)):
            errors = np.sqrt(np.square(samples - targets[:, None]).sum((-1, -2)))
            for name, values in (("ade", errors.mean(-1)), ("fde", errors[..., -1])):
                row[prefix + name] = values.min(1).mean()
                row[f"{prefix}{name}_median"] = np.sort(values)[:, (len(samples) - 1) // 2].mean()
        row["apde"] = abs(row["apd"] - pdist(others.reshape(len(others), -1)).mean()) if len(others) > 1 else np.nan
        lengths, true = skeleton.bones(samples)[1], skeleton.bones(future)[1].mean(0)
        row["limb_stretch"] = 100 * (abs(lengths.mean(1) - true) / true).mean()
        row["limb_jitter"] = 100 * (abs(np.diff(lengths, axis=1)) / true).mean()
        rows.append(row)
    metrics = {name: np.nanmean([row[name] for row in rows]) for name in rows[0]} | {"cmd": 0}
    for action in set(actions):
        steps, true = (
            np.linalg.norm(np.diff(x[actions == action], axis=-3), axis=-1)[..., 1:] for x in (predictions, futures)
        )
        gaps = sum((12 - t) * abs(steps[:, :, t - 1].mean() - true.mean()) for t in range(1, 12))
        metrics["cmd"] += gaps * (actions == action).mean()
    return metrics


@pytest.mark.parametrize("chunked", [False, True])
def test_every_metric_matches_its_definition_however_the_work_is_batched(tiny, clips, chunked, monkeypatch):
    if chunked:
        monkeypatch.setattr(evaluator_module, "VALUES_AT_ONCE", 20_000)
        monkeypatch.setattr(multimodal, "FUTURES_AT_ONCE", 20)
    evaluator = Evaluator(tiny, "validation")
    predictions = clips[:, None, 5:6] + np.random.default_rng(0).normal(0, 0.03, (len(clips), 4, 12, 17, 3))
    predictions[..., 0, :] = 0
    flow = scrambled(PoseFlow(16))
    expected = literal_metrics(predictions, clips, evaluator.windows.actions(tiny), tiny.spec.skeleton)
    expected["nll"] = literal.pose_nll(flow, torch.tensor(predictions).float(), tiny.spec.skeleton).mean().item()
    with torch_threads(2 if chunked else 1):
        found = score(evaluator, predictions, classifiers=Classifiers(FrozenFlow(flow)))
        assert torch.get_num_threads() == (2 if chunked else 1)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_the_true_future_scores_zero_and_a_stretched_one_its_stretch(evaluator, clips):
    perfect = score(evaluator, clips[:, None, 6:])
    assert [perfect[name] for name in ("apd", "ade", "fde")] == [0, 0, 0]
    assert perfect["limb_stretch"] < 1e-3
    assert score(evaluator, 1.1 * clips[:, None, 6:])["limb_stretch"] == pytest.approx(10, abs=1e-3)


def test_batches_are_bounded_whatever_the_number_of_windows(evaluator, monkeypatch):
    monkeypatch.setattr(evaluator_module, "VALUES_AT_ONCE", 5 * 2 * 12 * 51)
    sizes = []

    def predict(history, _):
        sizes.append(len(history))
        return history[:, None, -1:].expand(-1, 2, 12, -1, -1)

    evaluator.score(Predictor(predict, 2), ["ade"])
    assert max(sizes) == 5 and sum(sizes) == len(evaluator.windows)


def test_qualified_metrics_keep_their_names_by_action_and_in_intervals(evaluator, clips):
    futures = torch.tensor(np.stack([clips[:, 6:] * 1.1, clips[:, 6:]], axis=1))
    predictor = Predictor(lambda _, rows: futures[rows], 2)
    alone = evaluator.score(predictor, ["ade/k=1"], details=True)
    assert alone.intervals.keys() == {"ade/k=1"} and alone.by_take == {}
    both = evaluator.score(predictor, ["ade/k=1", "ade"], details=True)
    for action, scores in both.by_action.items():
        assert scores["ade"] == 0 and alone.by_action[action] == {"ade/k=1": scores["ade/k=1"]}


def test_a_new_metric_is_one_entry(evaluator, clips, monkeypatch):
    tallest = Metric("tall", "Tallest", Predicted, lambda batch: batch.future.amax((1, 2, 3)), higher_is_better=True)
    monkeypatch.setitem(METRICS, "tall", tallest)
    found = score(evaluator, clips[:, None, 6:], wanted=["tall", "tall/low"])
    assert found["tall/low"] < found["tall"] == pytest.approx(clips[:, 6:].max((1, 2, 3)).mean())
    assert higher_is_better("tall/low") and display_name("tall") == "Tallest"
