"""A sweep's driver is really interrupted, and really killed."""

import os
import random
import signal
import time
from contextlib import suppress

import psutil
import pytest

import raymotion
from raymotion.reporting.score_tables import results_json
from tests.support.commands import finish, run, start
from tests.support.faults import descendants, steps_by_trial, still_running, wait_for
from tests.support.records import mlflow_client, sweep_runs
from tests.support.training import in_this_process

TOY = "tests.support.toy:Toy"


@pytest.mark.faults
def test_a_sweep_that_is_interrupted_and_killed_resumes_to_the_exact_total(tiny_folder, workspace, tmp_path):
    (space := tmp_path / "space.yaml").write_text(
        "sampler: random\nstopping: {rungs: []}\nfinalists: 0\nparameters: {spread: {low: 0.005, high: 0.02}}"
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


@pytest.mark.faults
def test_a_sweep_that_is_killed_in_each_phase_ends_as_an_undisturbed_one(tiny_folder, workspace, tmp_path, monkeypatch):
    (space := tmp_path / "space.yaml").write_text(
        "constraints:\nstopping: {rungs: [0.3], keep: 0.2, min_peers: 2}\nseeds: 2\n"
        "parameters: {spread: {low: 0.005, high: 0.02}, drift: {low: 0, high: 0.05}}"
    )
    command = ("sweep", TOY, "--data", tiny_folder, "--space", space, "--samples", 5, "--trials", 8, "--concurrent", 1)
    command += ("--set", "pause=0.02", "--name", "phases", "--json")
    folder = workspace / "sweeps" / "phases"
    phases = [
        lambda: list(folder.glob("trials/0003/rung-*.json")),
        lambda: list(folder.glob("trials/000[1-7]/model/model.json")),
        lambda: list(folder.glob("trials/*/repeat-1/stages/*/checkpoint.safetensors")),
    ]
    written = {}
    for has_begun in phases:
        process = start(*command, workspace=workspace)
        wait_for(has_begun, process)
        children = descendants(process)
        for each in (process, *children):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        finish(process)
        assert not still_running(children)
        results = [*folder.glob("trials/*/rung-*.json"), *folder.glob("trials/**/outcome.json")]
        written = {path: path.stat().st_mtime_ns for path in results} | written
    resumed = run(*command, workspace=workspace).json
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in written.items())

    in_this_process(monkeypatch)
    options = {"space": space, "samples": 5, "trials": 8, "changes": {"pause": 0.0}, "workspace": workspace}
    whole = results_json(raymotion.run_sweep(TOY, tiny_folder, name="undisturbed", **options))
    for found, expected in zip(resumed["trials"], whole["trials"], strict=True):
        assert all(found[key] == expected[key] for key in ("state", "params", "metrics", "repeats"))
    assert resumed["finished"] and resumed["recommended"]["reason"] == whole["recommended"]["reason"]
    assert resumed["recommended"]["seeds"] == 2
