"""Whole sweeps, from the command line."""

import io
import json
import re
import signal
from contextlib import redirect_stdout, suppress
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import ray.tune

import raymotion
from raymotion.cli import app
from raymotion.execution.options import Compute
from raymotion.execution.ray.session import ray_session
from raymotion.methods.registry import outside_modules
from raymotion.results.journal import MACHINE_FAULT_KEY
from tests.support.faults import steps_in
from tests.support.records import mlflow_client, sweep_runs

pytestmark = pytest.mark.slow

TOY = "tests.support.toy:Toy"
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
    """The sweeps share one Ray, which is slow to start."""

    def make(name, *more, space=SPACE):
        (path := tmp_path_factory.mktemp("space") / "toy.yaml").write_text(space)
        return "sweep", TOY, "--data", tiny_folder, "--space", path, "--samples", 5, "--name", name, *more

    with ray_session(Compute(), None, outside_modules(TOY)):
        yield make


def mlflow_runs(workspace, name):
    client = mlflow_client(workspace)
    return client, *sweep_runs(client, name)


@pytest.fixture(scope="module")
def swept(arguments, workspace):
    with redirect_stdout(printed := io.StringIO()):
        app(
            [*map(str, arguments("<b>it's =1", "--trials", 16, "--json", "--workspace", workspace))],
            standalone_mode=False,
        )
    return json.loads(printed.getvalue())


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


def test_a_finished_sweep_prints_its_front_again(swept, arguments, workspace, cli):
    again = cli(*arguments(swept["name"], "--trials", 16))
    assert "synthetic" in again.out and "baseline" in again.out
    assert all(f"{swept['trials'][number]['metrics']['ade']:.3f}" in again.out for number in swept["front"])
    assert len(mlflow_runs(workspace, swept["name"])[2]) == 16


def test_a_trial_fails_alone_when_it_runs_out_of_memory_or_its_process_keeps_dying(arguments, cli):
    result = cli(*arguments("crash", "--json", space="sampler: grid\nparameters: {fault: [crash, memory]}")).json
    errors = {trial["params"]["fault"]: trial["error"] for trial in result["trials"]}
    assert errors["none"] is None and "Out of memory" in errors["memory"] and "process died 3 times" in errors["crash"]


def test_a_sweep_whose_first_trials_fail_the_same_way_stops_and_shows_the_error(arguments, workspace, cli):
    space = "parameters: {spread: {low: 0.005, high: 0.02}}"
    stopped = cli(*arguments("doomed", "--trials", 50, "--set", "fault=nan", space=space))
    assert stopped.code == 1 and re.search("failed with the same error.*diverged", stopped.err.splitlines()[-1])
    page = (workspace / "sweeps" / "doomed" / "report.html").read_text()
    assert "The front is empty: no trial completed" in page
    assert 4 <= len(mlflow_runs(workspace, "doomed")[2]) < 12


def test_a_process_whose_device_is_ruined_is_retired_and_its_trial_goes_on_in_another(arguments, cli, tmp_path):
    space = "sampler: random\nstopping: {rungs: []}\nparameters: {spread: {low: 0.005, high: 0.02}}"
    faults = "--set", "fault=device", "--set", f"diary={tmp_path}"
    finished = cli(*arguments("ruined", "--trials", 8, *faults, "--json", space=space))
    assert [trial["state"] for trial in finished.json["trials"]] == ["complete"] * 8
    assert finished.err.count("illegal memory access") == 1
    ruined = [step for step in steps_in(tmp_path) if step.pid == int((tmp_path / "ruined").read_text())]
    assert len({step.spread for step in ruined}) == 2


def test_a_sweep_on_a_device_that_fails_every_process_stops_after_one_trial(arguments, workspace, cli):
    space = "parameters: {spread: {low: 0.005, high: 0.02}}"
    stopped = cli(*arguments("dead", "--trials", 8, "--set", "fault=devices", space=space))
    assert stopped.code == 1 and re.search("Job after job fails.*illegal memory", stopped.err.splitlines()[-1])
    assert (workspace / "sweeps" / "dead" / "journal.log").read_text().count(MACHINE_FAULT_KEY) == 1


def test_a_ctrl_c_that_is_swallowed_still_stops_the_sweep(arguments, tiny, workspace):
    class Swallow(ray.tune.Callback):
        def on_trial_complete(self, *_, **__):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            raymotion.run_sweep(TOY, tiny, name="swallowed", samples=2, callbacks=[Swallow()], workspace=workspace)
    finally:
        signal.signal(signal.SIGINT, before)
