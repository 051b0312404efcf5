import pytest
import torch

from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import STANDARD
from raymotion.evaluation.predictor import Predictor
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.results.columns import column_metrics
from raymotion.training.scoring import Rescoring

WANTED = (*column_metrics(), "limb_jitter")


def noisy(corpus, history):
    return history[:, None, -1:] + 0.05 * torch.randn(len(history), 4, corpus.spec.horizon, *history.shape[2:])


@pytest.mark.parametrize("data", ["tiny", "humaneva"])
def test_one_pass_gives_what_a_separate_evaluation_under_each_protocol_gives(data, request):
    corpus, sampled = request.getfixturevalue(data), []

    def predict(history, _):
        sampled.append(len(history))
        return noisy(corpus, history)

    predictor = Predictor(predict, 4)
    evaluators = {name: Evaluator(corpus, "test", protocol) for name, protocol in PROTOCOLS.items()}
    rescored = {name: Rescoring(evaluator, WANTED) for name, evaluator in evaluators.items()}
    evaluators["dlow"].score(predictor, STANDARD, listeners=list(rescored.values()))
    assert sum(sampled) == len(evaluators["dlow"].windows)
    for name, evaluator in evaluators.items():
        assert rescored[name].metrics() == pytest.approx(evaluator.score(predictor, WANTED).metrics)
    assert rescored["divsamp"].metrics()["mmade"] != rescored["dlow"].metrics()["mmade"]


def test_a_metric_at_a_smaller_k_does_not_reach_the_rescoring(tiny):
    evaluator = Evaluator(tiny, "test")
    predictor, rescored = Predictor(lambda history, _: noisy(tiny, history), 4), Rescoring(evaluator, ["ade"])
    scores = evaluator.score(predictor, ["ade/k=1", "ade"], listeners=[rescored]).metrics
    assert rescored.metrics() == {"ade": scores["ade"]} and scores["ade"] < scores["ade/k=1"]
