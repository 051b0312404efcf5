"""An error in a researcher's own method leads back to its line."""

import subprocess

import pytest

from tests.support.commands import start
from tests.support.faults import FAULTY_LINE
from tests.support.records import mlflow_client, mlflow_search

TOY = "tests.support.toy:Toy"


@pytest.mark.parametrize(("fault", "kind"), [("shape", RuntimeError), ("file", FileNotFoundError)])
def test_train_lets_the_users_own_exception_through(cli, tiny_folder, workspace, fault, kind):
    with pytest.raises(kind) as raised:
        cli("train", TOY, "--data", tiny_folder, "--set", f"fault={fault}", "--name", fault)
    assert "loss" in [entry.name for entry in raised.traceback if entry.path.name == "toy.py"]
    assert "toy.py" in (workspace / "runs" / fault / "error.txt").read_text()
    (run,) = mlflow_search(client := mlflow_client(workspace), f"run_name = '{fault}'")
    assert run.info.status == "FAILED" and client.list_artifacts(run.info.run_id)[0].path == "error.txt"
    assert (FAULTY_LINE in (workspace / "runs" / fault / "error.txt").read_text()) == (fault == "shape")


def test_a_module_that_fails_on_import_is_refused_with_the_line(cli, tmp_path, monkeypatch):
    (tmp_path / "half_written.py").write_text("import torch\ntorch.ones(2).view(3)\n")
    monkeypatch.syspath_prepend(tmp_path)
    cli("train", "half_written:Method").assert_refused("half_written.py, line 2")


@pytest.mark.slow
def test_a_breakpoint_in_the_loss_opens_the_debugger(tiny_folder, workspace):
    options = "--data", tiny_folder, "--set", "fault=breakpoint"
    process = start("train", "toy:Toy", *options, workspace=workspace, stdin=subprocess.PIPE)
    _, errors = process.communicate("p batch.history.shape\nc\n", timeout=200)
    assert process.returncode == 0 and "torch.Size([5, 6, 17, 3])" in errors
