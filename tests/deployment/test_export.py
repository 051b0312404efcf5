"""Exported models, run in a process that cannot import raymotion."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.deploy.export import export_model
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, Provenance
from raymotion.methods.registry import make_recipe
from tests.support.toy import Toy

RUN = """
import json, sys
sys.modules["raymotion"] = None
import numpy, onnxruntime, torch
history = numpy.load("history.npy")
for file in sys.argv[1:]:
    if file.endswith(".onnx"):
        session = onnxruntime.InferenceSession(file)
        about = session.get_modelmeta().custom_metadata_map
        run = lambda history, noise: session.run(None, {"history": history.numpy(), "noise": noise.numpy()})
    else:
        about = {"raymotion.json": ""}
        run = torch.export.load(file, extra_files=about).module()
    torch.manual_seed(3)
    noise = torch.cat([torch.randn(shape).flatten() for _, shape in json.loads(about["raymotion.json"])["draws"]])
    numpy.savez(file + ".npz", *map(numpy.asarray, run(torch.from_numpy(history), noise)))
"""


def untrained(name, corpus, **changes):
    method = build_method(name, make_recipe(name, "quick", corpus.spec, changes), corpus.spec, 0)
    method.fit(corpus, "train")
    return Model(name, method.eval(), Provenance.of(corpus, "train", 0), torch.device("cpu"))


@pytest.mark.slow
def test_exports_give_the_models_futures_without_raymotion(takes, workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")
    corpus = raymotion.load_data(takes, workspace=workspace)
    models = {name: untrained(name, corpus) for name in ("anchors", "gsps")}
    quarter_turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], np.float32)
    history = corpus.clips(np.array([5, 70]), corpus.spec.history)
    history[1] = history[1] @ quarter_turn + 2
    history[0] += corpus.root[5:13, None]
    np.save(tmp_path / "history.npy", history)
    files = {f"{name}{suffix}": model for name, model in models.items() for suffix in (".pt2", ".onnx")}
    for file, model in files.items():
        export_model(model, tmp_path / file, samples=7, batch=2, diversity=None)
    subprocess.run([sys.executable, "-I", "-c", RUN, *files], cwd=tmp_path, check=True)

    for file, model in files.items():
        has_probabilities = model.name == "anchors"
        expected = model.sample(history, k=7, seed=3, probabilities=has_probabilities)
        expected = expected if has_probabilities else [expected]
        found = np.load(tmp_path / f"{file}.npz").values()
        for own, wanted in zip(found, [*expected, model.paths(history, expected[0])], strict=True):
            np.testing.assert_allclose(own, wanted, atol=1e-4, err_msg=file)


class Branching(Toy):
    def sample(self, history, k):
        return super().sample(history, k) if history.sum() > 0 else -super().sample(history, k)


class Coins(Toy):
    def sample(self, history, k):
        futures = super().sample(history, k)
        return futures * torch.bernoulli(torch.full_like(futures, 0.5))


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        (f"{__name__}:Branching", {}, "branch on values"),
        (f"{__name__}:Coins", {}, "random numbers by other functions"),
        ("diffusion", {"draws": 100}, "k-means"),
    ],
)
def test_a_method_that_cannot_be_exported_says_so(tiny, tmp_path, name, changes, reason):
    with pytest.raises(InputError, match=reason):
        export_model(untrained(name, tiny, **changes), tmp_path / "model.pt2", samples=3, batch=1, diversity=None)
    assert not list(tmp_path.iterdir())
