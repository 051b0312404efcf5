import numpy as np
import pytest
from PIL import Image, ImageChops

import raymotion
from raymotion.methods.model import Model, Provenance
from raymotion.reporting import motion
from tests.support.training import CPU, method_for, shortened, train_in


@pytest.mark.parametrize("data", ["tiny", "flat", "turning"])
def test_predict_draws_any_skeleton(cli, request, tmp_path, workspace, data):
    corpus = request.getfixturevalue(data)
    recipe = shortened(method_for("lcp-vae", corpus).recipe, steps=1)
    train_in(tmp_path, "lcp-vae", recipe, corpus, workspace / "stages")
    rotations = raymotion.load(tmp_path).method.uses_rotations
    np.save(tmp_path / "history.npy", corpus.clips(np.array([0, 9]), corpus.spec.history, rotations))
    predict = "predict", tmp_path, "--history", tmp_path / "history.npy", "--out", tmp_path / "out.npy", "--samples", 3
    assert cli(*predict, "--gif", tmp_path / "a.gif", "--strip", tmp_path / "a.png").code == 0

    with Image.open(tmp_path / "a.gif") as gif:
        first = gif.convert("RGB")
        gif.seek(gif.n_frames - 1)
        assert gif.size == (600, 444) and ImageChops.difference(first, gif.convert("RGB")).getbbox()[3] > 300
    pixels = np.array(Image.open(tmp_path / "a.png").convert("RGB")).reshape(-1, 3)
    for left_or_right in ((0, 114, 178), (213, 94, 0)):
        assert (pixels == left_or_right).all(axis=1).any()
    cli(*predict, "--strip", tmp_path / "a.jpg").assert_refused(".png")
    cli(*predict, "--gif", tmp_path / "out.npy").assert_refused("overwrite")


def test_futures_with_probabilities_are_drawn_likeliest_first_with_their_chances(tiny, monkeypatch, tmp_path):
    drawn = {}
    monkeypatch.setattr(motion, "save_strip", lambda _, futures, *given, **named: drawn.update(named, futures=futures))
    model = Model("anchors", method_for("anchors", tiny), Provenance.of(tiny, "train", 0), CPU)
    futures = model.sample(tiny.positions[:6], 3)
    motion.draw_prediction(model, tiny.positions[:6], futures, np.array([0.002, 0.7, 0.298]), None, tmp_path / "a.png")
    assert drawn["captions"] == [["70%", "30%", "<1%"]]
    np.testing.assert_array_equal(drawn["futures"][0], futures[[1, 2, 0]])
