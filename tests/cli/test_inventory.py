import io
import json
import shutil
import subprocess
import sys

import pytest

import raymotion
from raymotion.inventory.summary import summary
from raymotion.inventory.work import find_work
from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT, InProcess
from tests.support.records import mlflow_client, mlflow_search, sweep_in
from tests.support.training import Watched

TOY = "tests.support.toy:Toy"


def stored(version, tmp_path):
    return shutil.copytree(PROJECT / "tests" / "stored" / version, tmp_path / "results")


@pytest.mark.parametrize("version", ["v1", "v2", "v5"])
def test_stored_work_is_listed_with_its_scores_and_can_all_be_removed(version, tmp_path, capfd):
    cli = InProcess(capfd, home := stored(version, tmp_path))
    rows = {f"{row['kind']} {row['name']}": row for row in cli("list", "--json").json["work"]}
    sweep = sweep_in(home, "example")
    row = rows["sweep example"]
    assert (row["trials"]["finished"], row["state"] == "finished") == (len(sweep.trials), sweep.is_finished)
    for name in [name for name in ("example", "halved") if f"sweep {name}" in rows]:
        chosen = sweep_in(home, name).recommended
        best = rows[f"sweep {name}"]["best"]
        assert (best["trial"], best["metrics"]["ade"]) == (chosen["trial"], chosen["metrics"]["ade"])
    assert row["bytes"] == sum(file.stat().st_size for file in row_files(home / "sweeps" / "example"))
    assert "(synthetic data)" in cli("list").out and "finished" in cli("status", "sweeps/example").out
    cli("status", "example").assert_refused("sweeps/example or runs/example")
    for row in rows.values():
        assert cli("remove", row["folder"], "--yes").code == 0
    assert cli("list", "--json").json == {"work": []} and not (home / "sweeps" / "example").exists()


def row_files(folder):
    return filter(lambda path: path.is_file(), folder.rglob("*"))


def test_listing_imports_no_large_library(tmp_path):
    code = "import sys, raymotion.cli, raymotion.inventory.removal; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=PROJECT).split()
    assert not {"torch", "numpy", "optuna", "mlflow", "ray"} & set(loaded)
    listing = f"raymotion.cli.app(['list', '--workspace', {str(stored('v7', tmp_path))!r}], standalone_mode=False)"
    command = [sys.executable, "-c", code.replace("print", f"{listing}; print")]
    subprocess.run(command, cwd=PROJECT, check=True, capture_output=True)  # The first also looks for leaks.
    printed = subprocess.check_output(command, text=True, cwd=PROJECT).split()
    assert "halved" in printed and not {"torch", "mlflow", "ray"} & set(printed)


def test_remove_asks_and_refuses_what_runs_is_in_use_or_is_the_users(tmp_path, capfd, monkeypatch):
    cli = InProcess(capfd, home := stored("v5", tmp_path))
    folder = home / "sweeps" / "example"
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    assert cli("remove", "sweeps/example").code == 1
    with LocalFolder(folder).try_lock(0):
        cli("remove", "sweeps/example", "--yes").assert_refused("running")
    (folder / "trials" / "notes.txt").write_text("mine")
    cli("remove", "sweeps/example", "--yes").assert_refused("trials/notes.txt")
    manifest = json.loads((file := home / "sweeps" / "halved" / "sweep.json").read_text())
    file.write_text(json.dumps(manifest | {"identity": manifest["identity"] | {"from": "example"}, "searching": True}))
    cli("remove", "sweeps/example", "--yes").assert_refused("in use", "halved")
    assert (folder / "journal.log").exists()


def test_a_running_sweep_shows_its_jobs_and_goes_with_its_mlflow_runs(cli, tiny, workspace, monkeypatch):
    monkeypatch.setattr("raymotion.reporting.presentation.save_front_plot", lambda *_: [])
    seen = []
    executor = Watched(lambda _: seen.append(summary(find_work("watched", Workspace.at(workspace)))))
    raymotion.run_sweep(TOY, tiny, trials=2, samples=2, name="watched", executor=executor, workspace=workspace)
    assert (seen[1]["state"], seen[1]["trials"]["finished"], seen[1]["jobs"][0]["job"]) == ("running", 1, "Trial 1")
    client = mlflow_client(workspace)
    before = len(mlflow_search(client))
    assert cli("remove", "watched", "--yes", "--json").json["mlflow_runs"] == 3
    assert len(mlflow_search(client)) == before - 3 and not (workspace / "sweeps" / "watched").exists()
