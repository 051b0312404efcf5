"""MLflow looks for a row and then inserts it. Another writer can come between the two."""

from contextlib import contextmanager

import pytest
from sqlalchemy import Engine, event

from raymotion.storage.workspace import Workspace
from raymotion.tracking.runs import MlflowCallback
from raymotion.tracking.ui import link_lines
from tests.support.records import mlflow_client, mlflow_search


@contextmanager
def just_before(statement_start, action):
    """Run `action` once, when MLflow is about to execute such an SQL statement."""
    waiting = [action]

    def intercept(connection, cursor, statement, *rest):
        if waiting and statement.startswith(statement_start):
            waiting.pop()()

    event.listen(Engine, "before_cursor_execute", intercept)
    try:
        yield
    finally:
        event.remove(Engine, "before_cursor_execute", intercept)
    assert not waiting, f"MLflow never executed {statement_start}"


@pytest.fixture
def record(tiny, tmp_path):
    """Record a sweep, and return its warnings."""

    def record(name, links=True, parameter="seed"):
        warnings = []
        with MlflowCallback(Workspace.at(tmp_path), tiny, warnings.append, name, name, {"kind": "sweep"}) as mlflow:
            mlflow.start({parameter: 0})
            if links:
                mlflow.link_fronts()
        return warnings

    return record


def finished_with_dataset(workspace):
    runs = mlflow_search(mlflow_client(workspace), "status = 'FINISHED'")
    return {run.info.run_name for run in runs if len(run.inputs.dataset_inputs) == 1}


def test_two_runs_may_log_a_new_dataset_at_once(record, tmp_path):
    with just_before("INSERT INTO datasets ", lambda: record("rival")):
        assert record("own") == []
    assert finished_with_dataset(tmp_path) == {"own", "rival"}


def test_another_machine_may_create_the_experiment_first(record, tiny, tmp_path):
    Workspace.at(tmp_path).mlflow.mkdir(parents=True)
    rival = mlflow_client(tmp_path)
    with just_before("INSERT INTO experiments ", lambda: rival.create_experiment(tiny.label, str(tmp_path))):
        assert record("own") == []
    assert finished_with_dataset(tmp_path) == {"own"}


def test_a_sweep_and_the_ui_may_save_a_view_at_once(record, tmp_path):
    workspace = Workspace.at(tmp_path)
    record("first", links=False)
    with just_before("INSERT INTO experiment_tags ", lambda: record("first")):
        assert any("Front of first" in line for line in link_lines(workspace, 5000, "token"))
    with just_before("INSERT INTO experiment_tags ", lambda: link_lines(workspace, 5000, "token")):
        assert record("second") == []
    assert finished_with_dataset(tmp_path) == {"first", "second"}


def test_a_lasting_refusal_is_still_reported(record):
    (warning,) = record("own", parameter="n" * 9000)
    assert "records are incomplete" in warning and "exceed" in warning
