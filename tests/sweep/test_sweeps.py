"""Whole sweeps, from the command line."""

import os
import signal
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import raymotion
from raymotion.tracking.database import local_uri
from raymotion.workspace import Workspace
from tests.support.commands import finish, run, start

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
    from mlflow import MlflowClient

    client = MlflowClient(local_uri(Workspace.at(workspace)))
    runs = client.search_runs([client.get_experiment_by_name("tiny (synthetic)").experiment_id])
    parent, *children = sorted(
        (run for run in runs if run.data.tags.get("sweep") == name), key=lambda run: int(run.data.tags.get("trial", -1))
    )
    return client, parent, children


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
    assert "synthetic" in page and "&lt;b&gt;it" in page and "<b>" not in page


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


def test_a_finished_sweep_prints_its_front_again(swept, arguments, workspace):
    again = run(*arguments(swept["name"], "--trials", 16), workspace=workspace)
    assert "synthetic" in again.out and "baseline" in again.out
    assert all(f"{swept['trials'][number]['metrics']['ade']:.3f}" in again.out for number in swept["front"])
    assert len(mlflow_runs(workspace, swept["name"])[2]) == 16


def test_an_interrupted_sweep_resumes_to_the_exact_total(arguments, workspace):
    space = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"
    command = arguments("cut", "--set", "pause=0.1", "--json", space=space)
    process = start(*command, "--trials", 50, workspace=workspace)
    trials = workspace / "sweeps" / "cut" / "trials"
    while process.poll() is None and not list(trials.glob("0003/stages/*/checkpoint.safetensors")):
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    stopped = finish(process)
    assert stopped.code == 130 and "Traceback" not in stopped.err
    written = {path: path.stat().st_mtime_ns for path in trials.glob("*/outcome.json")}

    result = run(*command, "--trials", 7, workspace=workspace).json
    assert [(trial["number"], trial["state"]) for trial in result["trials"]] == [(n, "complete") for n in range(7)]
    assert len({trial["params"]["spread"] for trial in result["trials"]}) == 7
    assert written and all(path.stat().st_mtime_ns == stamp for path, stamp in written.items())
    _, parent, children = mlflow_runs(workspace, "cut")
    assert [child.info.status for child in [parent, *children]] == ["FINISHED"] * 8


def test_a_trial_whose_process_dies_fails_alone(arguments, workspace):
    space = "sampler: random\nparameters: {fault: [crash]}"
    result = run(*arguments("crash", "--trials", 2, "--json", space=space), workspace=workspace).json
    assert [trial["state"] for trial in result["trials"]] == ["complete", "failed"]
    assert "process died" in result["trials"][1]["error"]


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
