"""A column that is added in one place shows in every output."""

import csv

import pytest

import raymotion
from raymotion.results.columns import COLUMNS, Column
from tests.support.records import mlflow_client, mlflow_search
from tests.support.training import in_this_process

TOY = "tests.support.toy:Toy"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "heading"),
    [
        (Column("apd_per_ade", lambda point: point.metrics["apd"] / point.metrics["ade"], True), "apd_per_ade ↑"),
        (Column("mpjpe"), "MPJPE (mm) ↓"),
    ],
    ids=["derived", "metric"],
)
def test_a_new_column_shows_everywhere(column, heading, cli, tiny_folder, workspace, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    name, work = column.name, f"columns {len(column.name)}"
    COLUMNS.append(column)
    try:
        for command in (
            ["train", TOY, "--data", tiny_folder, "--name", f"{work} run"],
            ["sweep", TOY, "--data", tiny_folder, "--name", work, "--trials=1", "--samples=4"],
            ["confirm", work, "--pick=0", "--seeds=2"],
            ["status", work],
        ):
            assert name in cli(*command).out
            assert f'"{name}": ' in cli(*command, "--json").out
        (point,) = cli("confirm", work, "--pick=0", "--seeds=2", "--json").json["points"]
        raymotion.compare([work], publish=tmp_path / "published", workspace=workspace)
        raymotion.write_paper([work], tmp_path / "paper", workspace=workspace)
    finally:
        COLUMNS.remove(column)

    def first_row(file):
        return next(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))

    folder, tested = workspace / "sweeps" / work, point["metrics"][name]
    assert point["std"][name] > 0
    for each in (folder, tmp_path / "published"):
        assert (
            float(first_row(each / "confirmed.csv")[name]) == tested and float(first_row(each / "front.csv")[name]) > 0
        )
    assert float(first_row(tmp_path / "paper" / "main.csv")[heading]) == pytest.approx(tested, rel=1e-4)
    assert f">{name}</th>" in (folder / "report.html").read_text(encoding="utf-8")
    runs = {run.data.tags["kind"]: run for run in mlflow_search(mlflow_client(workspace), f"tags.sweep = '{work}'")}
    assert runs["trial"].data.metrics[name] > 0 and runs["confirmed"].data.metrics[f"test/{name}"] == tested
