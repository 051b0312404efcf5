"""SIGTERM and SIGHUP, sent as Slurm and a terminal send them: to every process at once."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support.commands import finish, run, start
from tests.support.faults import descendants, steps_by_trial, still_running, wait_for
from tests.support.records import mlflow_client, sweep_runs

pytestmark = pytest.mark.faults
SPACE = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"
ONE_LONG_EPOCH = "--set", "epochs=1", "--set", "samples_per_epoch=300", "--set", "pause=0.1"


def weights_in(folder):
    return [file.read_bytes() for file in sorted(folder.rglob("weights.safetensors"))]


def test_a_one_core_sweep_pauses_within_an_epoch_and_resumes_exactly(tiny_folder, workspace, tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    (temporary := tmp_path / "tmp").mkdir()
    options = "--data", tiny_folder, "--space", tmp_path / "space.yaml", "--trials", 2, "--samples", 5, *ONE_LONG_EPOCH
    command = "sweep", "toy:Toy", *options, "--set", f"diary={tmp_path}", "--name", "signalled"
    # Without preloading, so that Ray's real processes get the signal, and inherit the affinity.
    plain = {name: value for name, value in os.environ.items() if name not in ("PRELOAD_FOLDER", "RAY_TMPDIR")}
    one_core = "taskset", "-c", str(min(os.sched_getaffinity(0)))
    driver = start(*command, workspace=workspace, env=plain | {"TMPDIR": str(temporary)}, prefix=one_core)
    wait_for(lambda: any(len(steps) > 5 for steps in steps_by_trial(tmp_path).values()), driver)
    processes = descendants(driver)
    (raylet,) = [process for process in processes if process.name() == "raylet"]
    assert "--num_prestart_python_workers=1" in raylet.cmdline()
    (ray_folder,) = [word.partition("=")[2] for word in raylet.cmdline() if word.startswith("--temp_dir=")]
    for process in [psutil.Process(driver.pid), *processes]:
        with suppress(psutil.NoSuchProcess):
            process.terminate()

    paused = finish(driver)
    assert paused.code == 128 + signal.SIGTERM, paused.err
    assert paused.err.splitlines()[-1].endswith("Repeat the command to resume it.") and "***" not in paused.err
    assert not still_running(processes, seconds=2) and not os.path.exists(ray_folder)  # noqa: PTH110
    (steps,) = steps_by_trial(tmp_path).values()
    assert len(steps) < 60
    assert "unfinished" in (workspace / "sweeps/signalled/report.html").read_text().lower()
    parent, children = sweep_runs(mlflow_client(workspace), "signalled")
    assert [each.info.status for each in (parent, *children)] == ["KILLED", "KILLED"]

    assert run(*command, workspace=workspace).code == 0
    assert list(steps_by_trial(tmp_path).values()) == [list(range(60))] * 2
    assert run("sweep", "toy:Toy", *options, "--set", "pause=0", "--name", "calm", workspace=workspace).code == 0
    assert weights_in(workspace / "sweeps/signalled") == weights_in(workspace / "sweeps/calm") != []


@pytest.mark.parametrize(("workers", "number"), [(1, signal.SIGHUP), (2, signal.SIGTERM)])
def test_a_run_pauses_and_repeats_no_step(tiny_folder, workspace, tmp_path, workers, number):
    options = "--data", tiny_folder, "--workers", workers, "--set", f"diary={tmp_path}"
    command = "train", "toy:Toy", *options, *ONE_LONG_EPOCH, "--set", "pause=0.2"
    driver = start(*command, workspace=workspace)
    wait_for(lambda: steps_by_trial(tmp_path), driver)
    driver.send_signal(number)
    paused = finish(driver)
    assert paused.code == 128 + number and f"Paused by {number.name}" in paused.err
    assert len(*steps_by_trial(tmp_path).values()) < 60
    assert run(*command, workspace=workspace).code == 0
    assert list(steps_by_trial(tmp_path).values()) == [list(range(60))]
