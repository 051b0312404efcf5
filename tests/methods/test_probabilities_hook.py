"""A method's own probabilities, and those that come from clustering many draws."""

import numpy as np
import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.methods import Recipe
from raymotion.methods.model import Model, Provenance
from raymotion.methods.zero_velocity import ZeroVelocity
from tests.support.commands import PROJECT
from tests.support.training import CPU, method_for


def lifted(history, heights, frames):
    """Futures that hold the last pose, raised by `heights [B, K]` but for the root."""
    futures = history[:, None, -1:].repeat(1, heights.shape[1], frames, 1, 1)
    futures[..., 1:, 2] += heights[..., None, None]
    return futures


class Ladder(ZeroVelocity):
    def sample_with_probabilities(self, history, k):
        steps = torch.arange(k).expand(len(history), k).float()
        return lifted(history, steps, self.spec.horizon), self.spoil((-(steps - 2).abs()).softmax(1))

    def spoil(self, probabilities):
        return probabilities


class TwoModes(ZeroVelocity):
    independent_samples = True

    def sample(self, history, k):
        return lifted(history, (torch.rand(len(history), k) < 0.2).float(), self.spec.horizon)


def model_of(kind, corpus):
    return Model(kind.__name__, kind(Recipe(), corpus.spec), Provenance.of(corpus, "train", 0), CPU)


def heights(futures, history):
    return futures[:, -1, 1, 2] - history[-1, 1, 2]


def test_the_hook_gives_probabilities_a_mode_and_their_metrics(tiny, tmp_path):
    model, history = model_of(Ladder, tiny), tiny.positions[:6]
    futures, probabilities = model.sample(history, 4, probabilities=True)
    np.testing.assert_array_equal(futures, model.sample(history, 4))
    assert probabilities.argmax() == 2 and probabilities.sum() == pytest.approx(1)
    assert heights(model.sample(history, mode=True), history) == pytest.approx([2])
    top = raymotion.evaluate(model, tiny, metrics=["ade_top1"], samples=4, workspace=tmp_path).metrics["ade_top1"]
    assert top == pytest.approx(
        raymotion.evaluate(model, tiny, metrics=["ade"], mode=True, workspace=tmp_path).metrics["ade"]
    )


@pytest.mark.parametrize(
    ("spoil", "message"), [(torch.log, "softmax"), (lambda chances: chances[:, :1], "shape"), (lambda _: None, "two")]
)
def test_wrong_probabilities_are_refused(tiny, spoil, message):
    model = model_of(Ladder, tiny)
    model.method.spoil = spoil
    with pytest.raises(InputError, match=message):
        model.sample(tiny.positions[:6], 4)


def test_k_means_finds_the_modes_and_their_shares(tiny, tmp_path):
    model, history = model_of(TwoModes, tiny), tiny.positions[:6]
    futures, shares = model.sample(history, 2, draws=2000, probabilities=True)
    assert heights(futures, history) == pytest.approx([0, 1], abs=1e-4)
    assert shares == pytest.approx([0.8, 0.2], abs=0.03)
    assert model.sample(history, 4, draws=50, probabilities=True)[1][2:].tolist() == [0, 0]

    with pytest.raises(InputError, match="draws=500"):
        model.sample(history, 2, probabilities=True)
    with pytest.raises(InputError, match="cannot reduce 5 draws to 9"):
        model.sample(history, 9, draws=5)
    with pytest.raises(InputError, match="independent samples"):
        method_for("anchors", tiny, draws=100)


def test_k_means_is_labelled_wherever_it_is_used(cli, tmp_path):
    home = PROJECT / "tests" / "stored" / "v2"
    model, data = home / "models" / "diffusion", next((home / "corpora").iterdir())
    np.save(tmp_path / "history.npy", raymotion.load_data(data).clips(np.arange(2), 3))
    predict = "predict", model, "--history", tmp_path / "history.npy", "--out", tmp_path / "out.npz", "--samples", 3
    assert "k-means of 20" in cli(*predict, "--draws", 20).out
    with np.load(tmp_path / "out.npz") as saved:
        assert saved["futures"].shape[:2] == saved["probabilities"].shape == (2, 3)
    assert "no probabilities" in cli(*predict).out
    evaluate = "evaluate", model, "--data", data, "--metrics", "ade", "--samples", 3
    assert "k-means of 20" in cli(*evaluate, "--draws", 20).out
    assert "k-means" not in cli(*evaluate).out
