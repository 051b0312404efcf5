"""Whole sweeps, from the command line."""

import os
import random
import re
import signal
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import raymotion
from tests.support.commands import SUPPORT, finish, run, start
from tests.support.faults import descendants, steps_by_trial, still_running, wait_for
from tests.support.records import mlflow_client, sweep_runs

pytestmark = pytest.mark.slow

SPACE = """
sampler: random
objectives: {apd: maximize, ade: {direction: minimize, reference: 3}}
constraints: {limb_stretch: {max: 30}}
stopping: {min_peers: 2}
parameters:
  spread: {low: 0.005, high: 0.1, log: true}
  drift: {low: 0, high: 0.3}
  fault: [none, none, none, none, none, nan]
"""


@pytest.fixture(scope="module")
def arguments(tiny_folder, tmp_path_factory):
    def make(name, *more, space=SPACE):
        (path := tmp_path_factory.mktemp("space") / "toy.yaml").write_text(space)
        return "sweep", "toy:Toy", "--data", tiny_folder, "--space", path, "--samples", 5, "--name", name, *more

    return make


def mlflow_runs(workspace, name):
    client = mlflow_client(workspace)
    return client, *sweep_runs(client, name)


@pytest.fixture(scope="module")
def swept(arguments, workspace):
    return run(*arguments("<b>it's =1", "--trials", 16, "--json"), workspace=workspace).json


def test_trials_complete_are_pruned_or_fail_alone(swept):
    trials = swept["trials"]
    assert [trial["number"] for trial in trials] == list(range(16))
    assert trials[0]["params"] == {"spread": 0.01, "drift": 0, "fault": "none"}
    assert {trial["state"] for trial in trials} == {"complete", "pruned", "failed"}
    for trial in trials:
        assert (
            (trial["state"] == "failed") == (trial["params"]["fault"] == "nan") == ("diverged" in str(trial["error"]))
        )
        assert trial["feasible"] == (trial["state"] == "complete" and trial["metrics"]["limb_stretch"] <= 30)
    assert swept["front"] and all(trials[number]["feasible"] for number in swept["front"])
    assert swept["hypervolume"] > 0 and swept["synthetic"]


def test_the_report_says_synthetic_and_keeps_the_name_as_text(swept):
    page = Path(swept["report"]).read_text()
    assert "synthetic" in page and "&lt;b&gt;it" in page and "<b>it" not in page


def test_mlflow_has_a_parent_and_a_child_for_each_trial(swept, workspace, tiny):
    client, parent, children = mlflow_runs(workspace, swept["name"])
    assert parent.info.status == "FINISHED"
    for child, trial in zip(children, swept["trials"], strict=True):
        tags = child.data.tags
        assert (tags["mlflow.parentRunId"], tags["state"]) == (parent.info.run_id, trial["state"])
        assert (tags["front"] == "true") == (trial["number"] in swept["front"])
        assert (tags["data_fingerprint"], tags["version.raymotion"]) == (tiny.fingerprint, raymotion.__version__)
        assert float(child.data.params["spread"]) == trial["params"]["spread"]
        assert child.data.metrics.get("ade") == (trial["metrics"]["ade"] if trial["state"] == "complete" else None)
    assert sorted(point.step for point in client.get_metric_history(children[0].info.run_id, "fit/error")) == [1, 2, 3]
    history = sorted(client.get_metric_history(parent.info.run_id, "hypervolume"), key=lambda point: point.step)
    volumes = [point.value for point in history]
    assert len(volumes) == 16 and volumes == sorted(volumes) and volumes[-1] == swept["hypervolume"]
    files = {file.path for file in client.list_artifacts(parent.info.run_id)}
    assert {"front.csv", "front.png", "trials.parquet"} <= files
    table = pq.read_table(Path(swept["folder"]) / "trials.parquet").to_pylist()
    assert {row["number"] for row in table if row["front"]} == set(swept["front"])


def test_a_finished_sweep_prints_its_front_again(swept, arguments, workspace, cli, monkeypatch):
    monkeypatch.chdir(SUPPORT)
    again = cli(*arguments(swept["name"], "--trials", 16))
    assert "synthetic" in again.out and "baseline" in again.out
    assert all(f"{swept['trials'][number]['metrics']['ade']:.3f}" in again.out for number in swept["front"])
    assert len(mlflow_runs(workspace, swept["name"])[2]) == 16


def test_a_sweep_that_is_interrupted_and_killed_resumes_to_the_exact_total(arguments, workspace, tmp_path):
    space = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"
    command = arguments("cut", "--set", "pause=0.05", "--set", f"diary={tmp_path}", "--json", space=space)
    trials = workspace / "sweeps" / "cut" / "trials"

    process = start(*command, "--trials", 50, workspace=workspace)
    wait_for(lambda: list(trials.glob("0003/stages/*/checkpoint.safetensors")), process)
    children = descendants(process)
    os.killpg(process.pid, signal.SIGINT)
    stopped = finish(process)
    assert stopped.code == 130 and "Traceback" not in stopped.err
    assert len(children) > 3 and not still_running(children)
    _, parent, runs = mlflow_runs(workspace, "cut")
    assert parent.info.status == "KILLED" and "RUNNING" not in {run.info.status for run in runs}

    process, before = start(*command, "--trials", 50, workspace=workspace), len(steps_by_trial(tmp_path))
    wait_for(lambda: len(steps_by_trial(tmp_path)) > before, process)
    time.sleep(random.Random(0).uniform(0, 2))
    children = descendants(process)
    process.kill()
    for child in still_running(children, seconds=2):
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
    _, parent, children = mlflow_runs(workspace, "cut")
    assert [child.info.status for child in [parent, *children]] == ["FINISHED"] * (total + 1)
    assert not list(trials.glob("*/stages"))


def test_a_trial_fails_alone_when_it_runs_out_of_memory_or_its_process_keeps_dying(arguments, workspace):
    space = "sampler: random\nparameters: {fault: [crash, memory]}"
    result = run(*arguments("crash", "--trials", 3, "--seed", 1, "--json", space=space), workspace=workspace).json
    errors = {trial["params"]["fault"]: trial["error"] for trial in result["trials"]}
    assert errors["none"] is None and "Out of memory" in errors["memory"] and "process died 3 times" in errors["crash"]


def test_a_sweep_whose_first_trials_fail_the_same_way_stops_and_shows_the_error(arguments, workspace):
    space = "parameters: {spread: {low: 0.005, high: 0.02}}"
    stopped = run(*arguments("doomed", "--trials", 50, "--set", "fault=nan", space=space), workspace=workspace)
    assert stopped.code == 1 and re.search("failed with the same error.*diverged", stopped.err.splitlines()[-1])
    page = (workspace / "sweeps" / "doomed" / "report.html").read_text()
    assert "The front is empty: no trial completed" in page
    assert 4 <= len(mlflow_runs(workspace, "doomed")[2]) < 12


def test_trials_with_two_workers_complete_and_stop_early(arguments, workspace):
    space = (
        "sampler: random\nstopping: {min_peers: 1}\nconstraints:\nobjectives: {ade: min}\nparameters: {drift: [1.0]}"
    )
    result = run(*arguments("pairs", "--trials", 2, "--workers", 2, "--json", space=space), workspace=workspace).json
    assert [trial["state"] for trial in result["trials"]] == ["complete", "pruned"]


def test_a_dlow_sweep_trains_its_cvae_once(tiny_folder, workspace):
    short = ("--set", "epochs=1", "--set", "cvae.epochs=3", "--set", "cvae.samples_per_epoch=1000")
    result = run("sweep", "dlow", "--data", tiny_folder, "--trials", 4, *short, "--json", workspace=workspace).json
    assert [trial["state"] for trial in result["trials"]] == ["complete"] * 4
    assert sorted(trial["trained"] for trial in result["trials"]) == [["cvae", "sampler"], *[["sampler"]] * 3]
    models = [raymotion.load(trial["model"]).method for trial in result["trials"]]
    assert len({model.cvae.decoder.output.weight.sum().item() for model in models}) == 1
    assert len({model.maps.shift.weight.sum().item() for model in models}) == 4
