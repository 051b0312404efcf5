import numpy as np
import torch

from raymotion.data.windows import index_windows
from tests.support.training import method_for


def test_nearest_neighbour_gives_the_closest_training_futures_in_order(tiny):
    method = method_for("nearest-neighbour", tiny, stride=2)
    method.fit(tiny, "train")
    remembered = tiny.clips(index_windows(tiny, "train", 2).start, 18)
    history = tiny.clips(index_windows(tiny, "validation", 50).start, 6)
    distances = np.square(history[:, None] - remembered[:, :6]).sum((2, 3, 4))
    expected = remembered[distances.argsort(1)[:, :3], 6:]
    np.testing.assert_array_equal(method.sample(torch.tensor(history), 3), expected)


def test_the_cvae_baseline_is_dlows_first_stage(tiny):
    dlow = method_for("dlow", tiny).recipe
    assert method_for("cvae", tiny).recipe == dlow.cvae.replace({"canonical_heading": dlow.canonical_heading})
    assert method_for("best-of-many", tiny).recipe.k > 1
