import numpy as np
import pytest

import raymotion
from raymotion.data.windows import scored_windows


def test_mpjpe_is_the_closest_samples_distance_per_joint_in_millimetres(tiny, workspace, tmp_path):
    truth = tiny.clips(scored_windows(tiny, "test").start + 6, 12)
    futures = np.stack([truth, truth], axis=1)
    futures[:, 0, 1:, 1:, 0] += 0.2  # Right at first, and then far off.
    futures[:, 1, :, 1:, 2] += 0.01 * np.arange(1, 13)[:, None]
    np.save(tmp_path / "futures.npy", futures)

    def scores(*metrics):
        return raymotion.evaluate(
            None, tiny, predictions=tmp_path / "futures.npy", metrics=metrics, workspace=workspace
        )

    found = scores("mpjpe", "mpjpe/ms=100", "mpjpe/ms=80", "mpjpe/ms=450", "mpjpe/ms=1200", "mpjpe/k=1")
    expected = {"mpjpe": 65, "mpjpe/ms=100": 10, "mpjpe/ms=80": 8, "mpjpe/ms=450": 45, "mpjpe/ms=1200": 120}
    assert found.metrics == pytest.approx(expected | {"mpjpe/k=1": 200 * 11 / 12}, rel=1e-4)
    assert [own["mpjpe/ms=450"] for own in found.by_action.values()] == pytest.approx([45] * len(tiny.actions), 1e-4)
    for name, message in (("mpjpe/ms=1300", "cannot give"), ("apd/ms=100", "no value at one time")):
        with pytest.raises(raymotion.InputError, match=message):
            scores(name)
