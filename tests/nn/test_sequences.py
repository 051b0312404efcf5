import pytest
import torch

from raymotion.nn.activations import tanh
from raymotion.nn.timeline import Timeline
from tests.support.training import assert_same_gradients


def test_the_fast_tanh_is_tanh():
    x = torch.linspace(-12, 12, 1 << 14, requires_grad=True)
    torch.testing.assert_close(tanh(x), x.tanh(), rtol=0, atol=1e-6)
    assert_same_gradients(tanh(x).square().sum(), x.tanh().square().sum(), [x])


@pytest.mark.parametrize(("history", "horizon", "stride"), [(15, 60, 1), (15, 60, 5), (6, 13, 4), (2, 3, 10)])
def test_a_timeline_reproduces_steady_motion_at_any_stride(history, horizon, stride):
    timeline = Timeline(history, horizon, stride)
    past, future = torch.arange(float(history + horizon)).view(1, -1, 1).split([history, horizon], dim=1)
    keys = timeline.future(future)[:, None]
    assert timeline.past(past).shape[1] == timeline.past_steps and timeline.past(past)[0, -1] == history - 1
    torch.testing.assert_close(timeline.fill(past[:, -1], keys)[:, 0], future)
    assert timeline.first_step(past[:, -1], keys).item() == pytest.approx(1)
