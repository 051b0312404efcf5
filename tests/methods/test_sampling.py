"""What a method's sampler gives is checked before it is scored or written."""

import numpy as np
import pytest
import torch

import raymotion
from tests.support.commands import PROJECT

FAULTS = {
    "one sample for all": (lambda futures: futures[:, :1], raymotion.InputError, r"shape \(\d+, 1, "),
    "a NaN": (lambda futures: futures.index_fill(2, torch.tensor([1]), torch.nan), raymotion.RunError, "not finite"),
    "a moving root": (lambda futures: futures + 0.01, raymotion.InputError, "root moves, by up to 0.01 m"),
    "an array": (lambda futures: futures.numpy(), raymotion.InputError, "ndarray"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_wrong_futures_are_neither_predicted_nor_scored(fault, tmp_path):
    spoil, kind, message = FAULTS[fault]
    home = PROJECT / "tests" / "stored" / "v1"
    corpus = raymotion.load_data(next((home / "corpora").iterdir()))
    model = raymotion.load(home / "runs" / "example")
    sample = model.method.sample
    model.method.sample = lambda history, k: spoil(sample(history, k))
    with pytest.raises(kind, match=message):
        model.sample(corpus.clips(np.arange(2), 3), k=4)
    with pytest.raises(kind, match=message):
        raymotion.evaluate(model, corpus, metrics="core", samples=4, workspace=tmp_path)
