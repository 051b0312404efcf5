"""Real Ray Train runs."""

import os
import socket
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import ray.tune
import torch
from safetensors.torch import load_file

import raymotion
from raymotion.data.windows import evaluation_windows, training_windows
from raymotion.errors import InputError, MachineError
from raymotion.execution.options import Compute
from raymotion.execution.ray import rendezvous
from raymotion.execution.ray.data import read_shard, shard_windows
from raymotion.execution.ray.launcher import SharedData, launch, run_on_workers
from raymotion.execution.ray.session import ray_session
from raymotion.methods.registry import make_recipe, outside_modules
from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from raymotion.training.callbacks import Callback
from raymotion.training.job import Job
from raymotion.training.run import run_job
from tests.support.faults import FAULTY_LINE
from tests.support.records import artifact_text, mlflow_client, mlflow_search, sweep_runs
from tests.support.spy import mean_rank
from tests.support.takes import write_h36m_expmap

pytestmark = pytest.mark.slow
SPY = "tests.support.spy:Spy"


@pytest.fixture(scope="module")
def session(workspace):
    with ray_session(Compute(workers=2), Workspace.at(workspace), outside_modules(SPY)) as started:
        yield started


def train(session, corpus, folder, workspace, **changes):
    job = Job(
        SPY, make_recipe(SPY, "quick", corpus.spec, changes), 0, LocalFolder(folder), LocalFolder(workspace / "stages")
    )
    return run_on_workers(partial(run_job, job, Callback()), SharedData.put(corpus, "train", 2), session)


@pytest.mark.parametrize("workers", [2, 7])
def test_shards_are_disjoint_and_cover_the_windows(session, tiny, workers):
    windows = training_windows(tiny)[1:]
    assert len(windows) % workers
    shards = [read_shard(shard.iterator()) for shard in shard_windows(windows, workers)]
    assert sorted(np.concatenate([shard.start for shard in shards])) == list(windows.start)
    assert [shard.weight.sum() for shard in shards] == pytest.approx([1 / workers] * workers, rel=0.02)


def test_two_workers_share_the_batch_train_on_their_own_windows_and_end_equal(session, tiny, tmp_path, workspace):
    outcome = train(session, tiny, tmp_path / "run", workspace, spy=str(tmp_path))
    windows = training_windows(tiny)
    assert outcome.state == "complete"

    start_of = {clip.tobytes(): start for clip, start in zip(tiny.clips(windows.start, 18), windows.start, strict=True)}
    seen = [np.fromfile(tmp_path / f"{rank}.bin", np.float32).reshape(-1, 18, 17, 3) for rank in (0, 1)]
    starts = [{start_of[clip.tobytes()] for clip in clips} for clips in seen]
    assert [len(clips) for clips in seen] == [24 * 3, 24 * 2]  # 24 steps at the recipe's batch of 5
    assert not starts[0] & starts[1]
    trained = {start + frame for start in starts[0] | starts[1] for frame in range(18)}
    assert not trained & {*tiny.rows("validation"), *tiny.rows("test")}

    first, second = (load_file(tmp_path / f"{rank}.safetensors") for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert first["2.weight"].abs().sum() > 0


def test_ray_data_imports_what_one_process_does(session, turning, tmp_path, load, monkeypatch):
    monkeypatch.setattr("raymotion.execution.ray.reading.PARALLEL_FROM_BYTES", 0)
    monkeypatch.setattr("raymotion.execution.ray.reading.one_by_one", None)
    folder = write_h36m_expmap(tmp_path / "text")
    assert load(folder).fingerprint == turning.fingerprint
    (folder / "S1" / "eating_1.txt").write_text("1,2,3")
    with pytest.raises(InputError, match=r"eating_1\.txt has 3 values"):
        load(folder)


class Seen(ray.tune.Callback):
    def __init__(self):
        self.reports, self.failed = [], []

    def on_trial_result(self, iteration, trials, trial, result, **info):
        self.reports.append((int(str(trial)), trial.config, result))

    def on_trial_error(self, iteration, trials, trial, **info):
        self.failed.append(int(str(trial)))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_tune_callback_sees_each_trial_and_an_error_on_one_worker_is_traced_to_its_line(
    session, tiny, tmp_path, workspace, workers
):
    (space := tmp_path / "space.yaml").write_text("sampler: grid\nparameters: {fault: [shape], spread: [0.1]}")
    options = {"changes": {"faulty_rank": workers - 1}, "workers": workers, "name": f"traced-{workers}", "samples": 5}
    sweep = raymotion.run_sweep(SPY, tiny, space=space, callbacks=[seen := Seen()], workspace=workspace, **options)
    good, bad = sweep.trials
    assert all(config == sweep.trials[number].params for number, config, _ in seen.reports) and seen.failed == [1]
    own = [result for number, _, result in seen.reports if number == 0]
    epochs = [result for result in own if result["event"] == "epoch"]
    assert [result["epoch"] for result in epochs] == [1, 2, 3] and epochs[0]["losses"]["error"] > 0
    assert own[-1]["state"] == "complete" and {name: own[-1][name] for name in good.metrics} == good.metrics

    file = sweep.folder / "trials" / "0001" / "error.txt"
    assert FAULTY_LINE in bad.error and str(file) in bad.error and "\n" not in bad.error
    assert "batch.history.view(7, 13)" in file.read_text() and "in run_epoch" in file.read_text()
    client = mlflow_client(workspace)
    assert artifact_text(client, sweep_runs(client, sweep.name)[1][1], "error.txt") == file.read_text()


def test_the_ray_dataset_holds_the_splits_windows_and_is_shuffled_by_its_seed(session, tiny):
    corpus, windows = raymotion.load_data(tiny), evaluation_windows(tiny, "test")
    ordered, shuffled = (corpus.to_ray_dataset("test", seed=seed).take_batch(10_000) for seed in (None, 1))
    np.testing.assert_array_equal(
        np.concatenate([ordered["history"], ordered["future"]], 1), tiny.clips(windows.start, 18)
    )
    assert [tiny.actions[action] for action in ordered["action"]] == list(windows.actions(tiny))
    first, second = ([clip.tobytes() for clip in batch["future"]] for batch in (ordered, shuffled))
    assert first != second and sorted(first) == sorted(second)


def test_scaling_measures_one_worker_then_two_and_labels_projections(session, tiny, workspace):
    study = raymotion.scale(SPY, tiny, project=[4], seconds=0.3, changes={"pause": 0.02}, workspace=workspace)
    one, two = study.points
    assert [(point["workers"], point["batch_size"]) for point in study.points] == [(1, 5), (2, 5)]
    assert (one["efficiency"], one["gradient_exchange"]) == (1, 0) and two["gradient_exchange"] > 0
    assert two["efficiency"] == pytest.approx(two["windows_per_second"] / one["windows_per_second"] / 2)
    assert two["data_wait"] + two["compute"] + two["gradient_exchange"] == pytest.approx(1)
    assert [row[:2] for row in study.table().rows] == [["measured", 1], ["measured", 2], ["projection", 4]]
    client = mlflow_client(workspace)
    (run,) = mlflow_search(client, "tags.study = 'strong'")
    assert [point.step for point in client.get_metric_history(run.info.run_id, "scale/efficiency")] == [1, 2]
    assert "plot.png" in {file.path for file in client.list_artifacts(run.info.run_id)}


def test_quality_is_measured_against_the_share_of_the_data(session, tiny, workspace):
    study = raymotion.scale(SPY, tiny, kind="data", values=[0.25, 1], workspace=workspace)
    assert [point["training_frames"] for point in study.points] == [360, 1440]
    assert study.points[0]["ade"] != study.points[1]["ade"]


def test_workers_meet_over_tcp_as_on_a_real_cluster(session):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.skip("torch's TCP store listens on every interface, so this needs a machine with loopback alone")
    assert launch(mean_rank, replace(session, on_loopback=False), [], "PACK") == 0.5


def test_workers_that_do_not_meet_in_time_say_so(session, monkeypatch):
    monkeypatch.setattr(rendezvous, "JOIN_SECONDS", 1e-4)
    with pytest.raises(MachineError, match="2 workers did not meet"):
        launch(mean_rank, session, [], "PACK")


def test_local_workers_have_the_drivers_priority(session):
    assert ray.get(ray.remote(lambda: os.nice(0)).remote()) == os.nice(0)


def test_two_workers_steer_with_the_same_weights_to_the_target(session, tiny, tmp_path, workspace):
    name = "tests.support.spreading:Spreading"
    recipe = make_recipe(name, "quick", tiny.spec, {"min_apd": 0.3, "diary": str(tmp_path)})
    job = Job(name, recipe, 0, LocalFolder(tmp_path / "run"), LocalFolder(workspace / "stages"), samples=10)
    result = run_on_workers(partial(run_job, job, Callback()), SharedData.put(tiny, "train", 2), session)
    first, second = (file.read_text() for file in tmp_path.glob("*.sizes"))
    assert first == second and result.metrics["apd"] == pytest.approx(0.3, rel=0.05)


def test_two_workers_go_back_from_an_unnatural_end(session, tiny, tmp_path, workspace):
    name = "tests.support.spreading:Lunging"
    recipe = make_recipe(name, "quick", tiny.spec, {"min_apd": 50.0, "learning_rate": 0.2})
    job = Job(name, recipe, 0, LocalFolder(tmp_path / "run"), LocalFolder(workspace / "stages"), samples=10)
    result = run_on_workers(partial(run_job, job, Callback()), SharedData.put(tiny, "train", 2), session)
    assert 7 < result.metrics["pose_outliers"] <= 10
