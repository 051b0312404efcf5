"""Several processes at once, without Ray: shared stages, and gradients under DDP."""

import multiprocessing
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
import torch

from raymotion import RunError
from raymotion.methods import Batch
from raymotion.methods.registry import make_recipe
from raymotion.storage import LocalFolder
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.loader import WindowLoader
from raymotion.training.run import run_job
from raymotion.training.trainer import Trainer
from tests.support.training import (
    CPU,
    PORTED,
    Epochs,
    loader_for,
    method_for,
    plain_loop,
    shortened,
    train_in,
    weights_in,
)

pytestmark = pytest.mark.slow
TOY = "tests.support.toy:Toy"


def in_processes(*calls):
    """Forked, so that they need no importable name and no second import of torch."""
    processes = [multiprocessing.get_context("fork").Process(target=call) for call in calls]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
        process.kill()
    return [process.exitcode for process in processes]


def join_group(folder, rank):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    store = torch.distributed.FileStore(str(folder / "store"), 2)
    torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2)


class Diary(Callback):
    def __init__(self, file, dies_after=None):
        self.file, self.dies_after = file, dies_after

    def on_epoch_end(self, job, progress):
        if progress.stage == "cvae":
            with self.file.open("a") as file:
                file.write(f"{progress.epoch} ")
            time.sleep(0.5)
            if self.file.read_text().split()[-2:] == ["1", str(self.dies_after)]:
                os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("dies_after", [None, 2])
def test_concurrent_jobs_train_each_epoch_of_a_shared_stage_once(tiny, tmp_path, dies_after, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    monkeypatch.setattr("raymotion.training.saver.BYTES_PER_SECOND", 1e15)
    recipe, diary = shortened(make_recipe("dlow", "quick", tiny.spec), steps=2, epochs=4), tmp_path / "diary"

    def job(sigma):
        changed = recipe.replace({"sigma": sigma})
        return lambda: train_in(tmp_path / str(sigma), "dlow", changed, tiny, tmp_path, Diary(diary, dies_after))

    assert sorted(in_processes(job(1), job(2), job(3))) == [-signal.SIGKILL if dies_after else 0, 0, 0]
    assert diary.read_text() == ("1 2 2 3 4 " if dies_after else "1 2 3 4 ")  # It dies before that checkpoint.
    baseline = recipe.cvae.replace({"canonical_heading": recipe.canonical_heading})
    train_in(tmp_path / "baseline", "cvae", baseline, tiny, tmp_path, callback := Epochs())
    assert callback.seen == []


@pytest.mark.parametrize(("name", "stage_index"), [("dlow", 0), ("dlow", 1), ("lcp-vae", 0), ("divsamp", 0)])
def test_two_workers_give_the_gradient_of_one(tiny, tmp_path, name, stage_index):
    def gradient(group, rows):
        # So small a batch makes a long stage, which would choose bf16 and compilation.
        exact = {"batch_size": 5, "precision": "fp32", "compile": "never"}
        sizes = exact | ({} if name == "lcp-vae" else {"cvae": exact})
        if name == "divsamp":  # It has batch statistics. Its angle term is no mean over windows, so it is left out.
            sizes |= {"cvae.sync_norm": "always", "cvae.weights.angle": 0}
        method = method_for(name, tiny, **sizes)
        stage = method.stages()[stage_index]
        loader = loader_for(method, stage, tiny)
        batch, draw = loader.next_batch(5, 0.9, np.random.default_rng(0)), torch.randn
        # Each worker takes its own rows of the one global batch, and of its noise.
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(torch, "randn", lambda shape, **options: draw((5, *shape[1:]), **options)[rows])
            torch.manual_seed(0)
            trainer = Trainer(stage, loader, group, seed=0)
            trainer.backward(replace(batch, history=batch.history[rows], future=batch.future[rows]))
        return torch.cat([parameter.grad.flatten() for parameter in stage.module.parameters()])

    def worker(rank, rows):
        def work():
            join_group(tmp_path, rank)
            np.save(tmp_path / f"{rank}.npy", gradient(ProcessGroup(CPU, rank, 2), rows))

        return work

    assert in_processes(worker(0, slice(0, 3)), worker(1, slice(3, 5))) == [0, 0]
    expected = gradient(ProcessGroup(CPU), slice(0, 5)).numpy()
    for rank in (0, 1):
        assert np.linalg.norm(np.load(tmp_path / f"{rank}.npy") - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize(("fault", "ending"), [("none", "stopped after 1 epochs"), ("nan", "fit stage diverged")])
def test_a_rung_or_divergence_on_rank_1_stops_both_workers(tiny, tmp_path, fault, ending):
    recipe = make_recipe(TOY, "quick", tiny.spec, {"fault": fault, "faulty_rank": 1})
    job = Job(TOY, recipe, 0, LocalFolder(tmp_path / "job"), LocalFolder(tmp_path), stop_at=0.3, watched=("ade",))

    def work(rank):
        join_group(tmp_path, rank)
        try:
            result = run_job(job, Callback(), tiny, ProcessGroup(CPU, rank, 2))
            text = f"{result.state} after {len(result.curves['fit'])} epochs"
        except RunError as error:
            text = str(error)
        (tmp_path / f"{rank}.txt").write_text(text)

    assert in_processes(lambda: work(0), lambda: work(1)) == [0, 0]
    assert all(ending in (tmp_path / f"{rank}.txt").read_text() for rank in (0, 1))


def test_two_workers_with_an_optimizer_of_their_own_end_as_a_plain_loop_on_their_joined_batches(tiny, tmp_path):
    job = Job(PORTED, make_recipe(PORTED, "quick", tiny.spec), 0, LocalFolder(tmp_path / "job"), LocalFolder(tmp_path))
    job = replace(job, watched=("ade",), is_brief=True, samples=2)
    draw = WindowLoader.next_batch

    def work(rank):
        def noted(*given):
            batch = draw(*given)
            with (tmp_path / f"{rank}.bin").open("ab") as file:
                file.write(torch.cat([batch.history, batch.future], dim=1).numpy().tobytes())
            return batch

        join_group(tmp_path, rank)
        WindowLoader.next_batch = noted
        run_job(job, Callback(), tiny, ProcessGroup(CPU, rank, 2))

    assert in_processes(lambda: work(0), lambda: work(1)) == [0, 0]
    parts = [np.fromfile(tmp_path / f"{rank}.bin", np.float32).reshape(36, -1, 18, 17, 3) for rank in (0, 1)]
    batches = [Batch(*windows.split([6, 12], dim=1)) for windows in torch.from_numpy(np.concatenate(parts, axis=1))]
    expected = plain_loop(method_for(PORTED, tiny), batches)
    torch.testing.assert_close(weights_in(tmp_path / "job"), expected, rtol=0, atol=1e-5)
