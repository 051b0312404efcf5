"""Values that agree with the published evaluation code, on the real test split."""

from collections import Counter

import pytest
import torch

from raymotion.data.windows import evaluation_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.predictor import Predictor
from raymotion.evaluation.protocols import PROTOCOLS

COLUMNS = ("apd", "ade", "fde", "mmade", "mmfde", "apde", "cmd")


def fan(gains):
    def predict(history, _):
        last, step = history[:, None, -1:], (history[:, -1:] - history[:, -2:-1])[:, None]
        return last + torch.tensor(gains).view(-1, 1, 1, 1) * torch.arange(1, 61).view(-1, 1, 1) * step

    return Predictor(predict, len(gains))


STILL, FAN = fan([0.0]), fan([0, 0.05, 0.1, 0.15, 0.2])


@pytest.mark.parametrize(
    ("predictor", "protocol", "windows", "expected"),
    [
        (STILL, "dlow", 188, (0, 0.5652, 0.7493, 0.6208, 0.7543, 4.4854, 13.5684)),
        (FAN, "dlow", 188, (1.0534, 0.5431, 0.7247, 0.6026, 0.7238, 3.4454, 12.2457)),
        (FAN, "gsps", 183, (1.0400, 0.5410, 0.7217, 0.6021, 0.7208)),
        (FAN, "divsamp", 188, (1.0123, 0.5266, 0.7025, 0.5807, 0.6969)),
    ],
)
def test_reference_values(humaneva, predictor, protocol, windows, expected):
    scores = Evaluator(humaneva, "test", PROTOCOLS[protocol]).score(predictor)
    assert scores.windows == windows
    assert [scores.metrics[name] for name in COLUMNS[: len(expected)]] == pytest.approx(expected, abs=1e-3)


def test_reference_medians(humaneva):
    metrics = Evaluator(humaneva, "test").score(FAN).metrics
    medians = [metrics[f"{name}_median"] for name in ("ade", "fde", "mmade", "mmfde")]
    assert medians == pytest.approx([0.5650, 0.7891, 0.6255, 0.7848], abs=1e-3)


def test_sizes(humaneva):
    actions = Counter(evaluation_windows(humaneva, "test").actions(humaneva))
    assert actions == {"Box": 37, "Gestures": 34, "Jog": 55, "ThrowCatch": 10, "Walking": 52}
    assert sum(bool(take.rows("full")) for take in humaneva.takes) == 17
    assert len(humaneva.rows("full")) == 3870
    assert set(evaluation_windows(humaneva, "validation").actions(humaneva)) == set(actions)
