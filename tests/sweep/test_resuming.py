"""A sweep's driver is really interrupted, and really killed."""

import os
import random
import signal
import time
from contextlib import suppress

import psutil
import pytest

from tests.support.commands import finish, run, start
from tests.support.faults import descendants, steps_by_trial, still_running, wait_for
from tests.support.records import mlflow_client, sweep_runs


@pytest.mark.faults
def test_a_sweep_that_is_interrupted_and_killed_resumes_to_the_exact_total(tiny_folder, workspace, tmp_path):
    (space := tmp_path / "space.yaml").write_text(
        "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"
    )
    command = ("sweep", "toy:Toy", "--data", tiny_folder, "--space", space, "--samples", 5, "--name", "cut", "--json")
    command += ("--set", "pause=0.05", "--set", f"diary={tmp_path}")
    trials = workspace / "sweeps" / "cut" / "trials"

    process = start(*command, "--trials", 50, workspace=workspace)
    wait_for(lambda: list(trials.glob("0003/stages/*/checkpoint.safetensors")), process)
    children = descendants(process)
    os.killpg(process.pid, signal.SIGINT)
    stopped = finish(process)
    assert stopped.code == 130 and "Traceback" not in stopped.err
    assert len(children) > 3 and not still_running(children)
    parent, runs = sweep_runs(mlflow_client(workspace), "cut")
    assert parent.info.status == "KILLED" and "RUNNING" not in {run.info.status for run in runs}

    process, before = start(*command, "--trials", 50, workspace=workspace), len(steps_by_trial(tmp_path))
    wait_for(lambda: len(steps_by_trial(tmp_path)) > before, process)
    time.sleep(random.Random(0).uniform(0, 2))
    children = descendants(process)
    process.kill()
    for child in still_running(children, seconds=2):
        with suppress(psutil.NoSuchProcess):
            child.kill()
    finish(process)
    written = {path: path.stat().st_mtime_ns for path in trials.glob("*/outcome.json")}

    total = len(steps_by_trial(tmp_path)) + 3
    result = run(*command, "--trials", total, workspace=workspace).json
    assert [(trial["number"], trial["state"]) for trial in result["trials"]] == [(n, "complete") for n in range(total)]
    assert written and all(path.stat().st_mtime_ns == stamp for path, stamp in written.items())
    steps = steps_by_trial(tmp_path)
    assert steps.keys() == {trial["params"]["spread"] for trial in result["trials"]} and len(steps) == total
    for own in steps.values():  # Each of the two stops repeats at most one epoch of 8 steps.
        assert set(own) == set(range(24)) and len(own) <= 24 + 2 * 8
    parent, children = sweep_runs(mlflow_client(workspace), "cut")
    assert [child.info.status for child in [parent, *children]] == ["FINISHED"] * (total + 1)
    assert not list(trials.glob("*/stages"))
