"""When checkpoints are saved, and what a job that resumes from one gives."""

import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from raymotion.data.windows import training_windows
from raymotion.methods.registry import make_recipe
from raymotion.storage import LocalFolder
from raymotion.training import saver
from raymotion.training.checkpoint import LATEST, Checkpoint
from raymotion.training.loader import WindowLoader
from raymotion.training.saver import CheckpointSaver
from tests.support.commands import PROJECT
from tests.support.training import CPU, PORTED, Epochs, killed_at, method_for, shortened, train_in, weights_in


@pytest.fixture(autouse=True)
def score_little(monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])


def test_a_job_killed_within_an_epoch_resumes_there_and_ends_exactly_as_it_would_have(tiny, tmp_path):
    recipe = shortened(make_recipe("anchors", "quick", tiny.spec, {"ema_decay": 0.9, "rotation": 20}), 5, epochs=2)
    whole = train_in(tmp_path / "whole", "anchors", recipe, tiny, tmp_path / "whole")
    killed_at(8, tmp_path / "cut", "anchors", recipe, tiny)
    (file,) = (tmp_path / "cut").rglob(LATEST)
    assert Checkpoint.load(LocalFolder(file.parent), LATEST).partial.steps == 3
    assert train_in(tmp_path / "cut", "anchors", recipe, tiny, tmp_path / "cut").curves == whole.curves
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=0)


def test_a_job_resumes_exactly_from_a_large_checkpoint_in_remote_storage(tiny, tmp_path, monkeypatch):
    recipe = shortened(make_recipe("cvae", "quick", tiny.spec, {"width": 256}), 3, epochs=2)
    whole = train_in(tmp_path / "whole", "cvae", recipe, tiny, tmp_path / "whole")
    monkeypatch.setattr(LocalFolder, "is_remote", True)
    monkeypatch.setattr("raymotion.training.trainer.CheckpointSaver", lambda folder, _: CheckpointSaver(folder, 1e9))
    killed_at(4, tmp_path / "cut", "cvae", recipe, tiny)
    assert list((tmp_path / "cut").rglob(LATEST))
    assert train_in(tmp_path / "cut", "cvae", recipe, tiny, tmp_path / "cut").curves == whole.curves
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("size", "is_remote", "saves"), [(1e5, True, 220), (5e6, True, 22), (100e6, True, 1), (256e6, False, 2)]
)
def test_larger_checkpoints_are_saved_less_often(tmp_path, monkeypatch, size, is_remote, saves):
    monkeypatch.setattr(LocalFolder, "is_remote", is_remote)
    now, count = 0, 0
    monkeypatch.setattr(saver, "time", SimpleNamespace(monotonic=lambda: now))
    with CheckpointSaver(LocalFolder(tmp_path), size) as saving:
        for now in range(1, 221):  # noqa: B007  An epoch every second.
            if saving.is_due(ends_epoch=True):
                saving.save(Checkpoint({}, [], 0))
                saving.wait()
                count += 1
    assert count == saves


def test_training_goes_on_during_a_write_and_learns_of_its_failure():
    release = threading.Event()

    def write(name, content):
        assert release.wait(60)
        raise OSError("The disk is full.")

    with pytest.raises(OSError, match="full"), CheckpointSaver(SimpleNamespace(write=write, is_remote=False), 0) as own:
        own.save(Checkpoint({}, [], 0))
        assert not own.is_due(ends_epoch=True)
        release.set()


@pytest.mark.parametrize("name", ["partial", "compressed"])
def test_stored_checkpoints_of_version_2_open(name):
    stored = Checkpoint.load(LocalFolder(PROJECT / "tests" / "stored" / "checkpoint-v2"), f"{name}.safetensors")
    assert (stored.partial.steps, stored.partial.terms, stored.partial.sums.tolist()) == (3, ["total"], [1.5])
    torch.testing.assert_close(stored.weights["w"], torch.linspace(-1, 1, 64).view(8, 8), rtol=0, atol=0.004)
    torch.testing.assert_close(stored.optimiser["state"][0]["exp_avg_sq"], torch.full((8, 8), 0.25))
    assert (
        stored.optimiser["state"][0].keys() == {"step", "exp_avg", "exp_avg_sq"} and "cpu" in stored.partial.generators
    )


def test_batches_that_a_thread_builds_ahead_are_the_same_batches(tiny):
    method = method_for("gsps", tiny, rotation=20)
    loaders = [
        WindowLoader(tiny, "train", training_windows(tiny), method.stages()[-1], device, method.recipe)
        for device in (CPU, torch.device("meta"))
    ]

    def drawn(loader):
        rng = np.random.default_rng(0)
        batches = loader.prefetched(lambda _: (loaders[0].next_batch(4, 0, rng), threading.get_ident()), range(9))
        return zip(*((batch.neighbours, thread) for batch, thread in batches), strict=True)

    (plain, here), (ahead, there) = map(drawn, loaders)
    assert len(ahead) == 9 and all(map(torch.equal, plain, ahead)) and set(here).isdisjoint(there)


@pytest.mark.parametrize("name", ["gsps", "hit-dvae", "dlow", "divsamp"])
def test_a_job_ends_the_same_whether_it_trained_its_first_stage_or_found_it_cached(name, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    recipe = shortened(make_recipe(name, "quick", tiny.spec), steps=3)
    first, second = (train_in(tmp_path / run, name, recipe, tiny, tmp_path / "cache") for run in "ab")
    assert len(first.trained) == 2 and len(second.trained) == 1
    assert first.curves == second.curves


def test_a_stored_checkpoint_of_version_3_resumes_with_its_own_optimizer(tiny, tmp_path):
    recipe = make_recipe(PORTED, "quick", tiny.spec, {"counting": True})
    shutil.copytree(PROJECT / "tests" / "stored" / "checkpoint-v3", tmp_path / "cut" / "stages" / "net")
    train_in(tmp_path / "cut", PORTED, recipe, tiny, tmp_path, callback := Epochs())
    train_in(tmp_path / "whole", PORTED, recipe, tiny, tmp_path)
    assert callback.seen == [("net", 2), ("net", 3)]
    torch.testing.assert_close(weights_in(tmp_path / "cut"), weights_in(tmp_path / "whole"), rtol=0, atol=1e-4)
