"""The root's path, and futures beyond a model's horizon."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import raymotion
from raymotion.datasets.catalog import import_corpus
from raymotion.datasets.store import load_corpus, save_corpus
from raymotion.methods.model import Model, Provenance
from raymotion.methods.registry import METHODS
from raymotion.nn.root_path import feet_of, foot_slide
from raymotion.storage.workspace import Workspace
from tests.support.training import CPU, method_for

STEP = 0.03
"""Metres a frame, at which the synthetic walker travels."""


@pytest.fixture
def corpus(takes, workspace):
    return raymotion.load_data(takes, workspace=workspace)


def test_a_corpus_keeps_its_path_in_metres_and_one_without_gains_it_on_import(corpus, takes, tmp_path):
    first = corpus.takes[0]
    np.testing.assert_allclose(np.linalg.norm(np.diff(corpus.root[: first.frames], axis=0), axis=1), STEP, atol=1e-4)
    home = Workspace.at(tmp_path)
    save_corpus(replace(corpus, root=None), home.corpora / "mine")
    assert load_corpus(home.corpora / "mine").fingerprint == import_corpus(takes, "mine", home).fingerprint
    np.testing.assert_array_equal(load_corpus(home.corpora / "mine").root, corpus.root)
    np.save(home.corpora / "mine" / "root.npy", corpus.root + 1)
    with pytest.raises(raymotion.InputError, match="damaged"):
        load_corpus(home.corpora / "mine")


def test_a_path_goes_on_at_the_historys_speed_wherever_it_is_and_in_its_units(walker, corpus):
    model = raymotion.load(walker)
    history = corpus.positions[:8] + corpus.root[:8, None]
    futures = model.sample(history, 3)
    paths = model.paths(history, futures)
    np.testing.assert_allclose(paths[:, 0], [corpus.root[8]] * 3, atol=1e-4)
    turn = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    moved = model.paths(1000 * (history @ turn + 50), 1000 * futures @ turn)
    np.testing.assert_allclose(moved, 1000 * (paths @ turn + 50), atol=0.5)


def test_the_fitted_path_of_real_walks_is_near_the_truth(humaneva, workspace):
    model = raymotion.train("nearest-neighbour", humaneva, workspace=workspace).model
    names = ["path_error/action=walking", "foot_slide", "foot_slide_real"]
    scores = raymotion.evaluate(model, split="validation", metrics=names, workspace=workspace).metrics
    still = raymotion.evaluate(
        "zero-velocity", humaneva, split="validation", metrics=names, workspace=workspace
    ).metrics
    assert scores[names[0]] < 0.3 * still[names[0]] and scores["foot_slide"] < 2 * scores["foot_slide_real"]


def test_without_a_fitted_path_the_lower_foot_stands_still(tiny):
    model = Model("zero-velocity", method_for("zero-velocity", tiny), Provenance.of(tiny, "train", 0), CPU)
    motion = np.repeat(tiny.positions[:1], 18, axis=0)
    left, right = feet_of(tiny.spec)
    motion[:, left, 2] += 0.2
    motion[:, right, 1] -= 0.02 * np.arange(18)
    paths = model.paths(motion[:6], motion[None, 6:], units=1, up="z")
    np.testing.assert_allclose(paths[0, -1], [0, 0.24, 0], atol=0.005)
    assert foot_slide(torch.from_numpy(motion[6:]), torch.from_numpy(paths[0]), tiny.spec) < 0.005


@pytest.mark.parametrize("name", [name for name in METHODS if name != "hit-dvae"])
def test_every_method_rolls_forward_without_a_jump(name, tiny):
    method = method_for(name, tiny)
    method.fit(tiny, "train")
    model = Model(name, method.eval(), Provenance.of(tiny, "train", 0), CPU)
    history = tiny.clips(np.array([0, 20]), 6)
    futures = model.sample(history, 3, horizon=40)
    assert futures.shape == (2, 3, 40, 17, 3) and not futures[..., 0, :].any()
    np.testing.assert_allclose(futures[:, :, :6], model.sample(history, 3)[:, :, :6], atol=1e-6)
    steps = np.diff(futures, axis=2)
    np.testing.assert_allclose(steps[:, :, 5::6], steps[:, :, 4:-1:6], atol=1e-5)
