"""Several users on one real MLflow server with authentication."""

import shutil

import pytest
from mlflow import MlflowClient

from raymotion.execution.options import Compute
from raymotion.execution.ray.session import ray_session
from tests.support.lab_mlflow import PASSWORD, lab_mlflow

pytestmark = pytest.mark.faults
METHOD = "tests.support.toy:Toy"
DATASET = "tiny (synthetic)"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="module")
def server(home):
    with lab_mlflow(home, ["first", "second"]) as url:
        yield url


@pytest.fixture
def log_in(server, monkeypatch, cli, tmp_path):
    def log_in(user, password=PASSWORD):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", user)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", password)
        cli.workspace = tmp_path / user

    return log_in


def runs_in(server, experiment, condition=""):
    client = MlflowClient(server)
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id], condition)


def test_two_users_sweep_one_dataset_and_each_sees_their_front(server, log_in, cli, tiny_folder, tmp_path):
    (space := tmp_path / "space.yaml").write_text("sampler: random\nparameters: {spread: {low: 0.005, high: 0.02}}")
    with ray_session(Compute(), None):
        for user, experiment in (("first", DATASET), ("second", f"{DATASET} (second)")):
            log_in(user)
            done = cli(
                "sweep", METHOD, "--data", tiny_folder, "--space", space, "--trials", 2, "--name", user, "--json"
            )
            front = runs_in(server, experiment, "tags.front_point = 'true'")
            assert {(run.data.tags["sweep"], int(run.data.tags["trial"])) for run in front} == {
                (user, number) for number in done.json["front"]
            }
            assert front and ("is another user's" in done.err) == (user == "second")


def test_a_named_experiment_is_used_and_refusals_name_their_cause(server, log_in, cli, tiny_folder, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "our paper")
    train = "train", METHOD, "--data", tiny_folder
    log_in("first", "wrong")
    refused = cli(*train)
    assert refused.code == 0 and "(401)" in refused.err and "MLFLOW_TRACKING_PASSWORD" in refused.err
    log_in("first")
    assert cli(*train).code == 0
    assert [run.info.status for run in runs_in(server, "our paper")] == ["FINISHED"]
    log_in("second")
    refused = cli(*train)
    assert refused.code == 0 and "'our paper' (403)" in refused.err and "MLFLOW_EXPERIMENT_NAME" in refused.err


def test_a_refused_artifact_costs_no_record_and_leaves_no_run_open(
    server, home, log_in, cli, tiny_folder, monkeypatch, time_scale
):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "no room for files")
    log_in("first")
    shutil.rmtree(home / "files", ignore_errors=True)
    (home / "files").touch()  # Not even root can make a folder in a file.
    failed = cli("train", METHOD, "--data", tiny_folder, "--set", "fault=nan")
    (home / "files").unlink()
    assert "did not take a file" in failed.err and "does not answer" not in failed.err
    (run,) = runs_in(server, "no room for files")
    assert (run.info.status, run.data.tags["state"]) == ("FAILED", "failed")
