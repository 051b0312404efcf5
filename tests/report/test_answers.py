"""What a report or a comparison says before its charts."""

import csv
import io
import shutil

import pytest

import raymotion
from raymotion.reporting.colours import method_colour, series_colours
from raymotion.reporting.sentences import verdict
from raymotion.reporting.table import Table
from raymotion.results.point import MeanAndSpread, Point
from tests.support.commands import PROJECT


def point(apd, ade, outliers=1.0):
    return Point({"apd": apd, "ade": ade, "energy": 10 - apd, "pose_outliers": outliers})


def test_the_verdict_names_the_best_natural_model_and_those_that_it_leaves_out():
    first, second, third = verdict({"A": point(5, 0.3), "B": point(2, 0.2), "C": point(9, 0.1, 40)}, "validation")
    assert first.startswith("B is the most accurate natural model") and "Next is A" in first
    assert second.startswith("The most diverse natural model in the table is A") and third.startswith(
        "Left out as unnatural: C, with 40%"
    )
    assert "cannot tell" in verdict({"A": point(5, 0.201), "B": point(2, 0.2)}, "validation")[0]


def test_the_most_diverse_is_so_among_all_the_points_that_are_shown():
    shown = {"B wide": point(7, 0.4), "B twisted": point(9, 0.4, 40)}
    assert "is B wide, with APD 7.00" in verdict({"A": point(5, 0.3), "B": point(2, 0.2)}, "test", shown)[1]


def test_a_method_keeps_its_colour_in_any_company():
    assert (
        series_colours({"x": "dlow"})["x"] == series_colours({"a": "gsps", "b": "dlow"})["b"] == method_colour("dlow")
    )
    assert len(set(series_colours({"a": "gsps", "b": "gsps", "c": "mine:Own"}).values())) == 3


def test_a_csv_has_one_number_in_each_cell():
    table = Table(["method", "ade"], [["a", MeanAndSpread(0.25, 0.004)], ["b", 0.5]])
    rows = list(csv.reader(io.StringIO(table.csv())))
    assert rows == [["method", "ade", "ade_std"], ["a", "0.25", "0.004"], ["b", "0.5", ""]]


@pytest.mark.slow
def test_runs_are_compared_on_the_split_that_they_were_scored_on(tiny, workspace, tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.reporting.presentation.save_front_plot", lambda *_: [])
    for split, full in (("validation", False), ("test", True)):
        names = [f"{split} {drift}" for drift in (0.02, 0)]
        for name, drift in zip(names, (0.02, 0), strict=True):
            options = {"changes": {"drift": drift, "epochs": 1}, "full": full, "name": name, "workspace": workspace}
            run = raymotion.train("tests.support.toy:Toy", tiny, **options)
        result = raymotion.compare([names[0], run.model.parent], workspace=workspace, publish=tmp_path / split)
        assert result.verdict[0].startswith(names[1])
        assert f"on the {split} split, with ADE {run.metrics['ade']:.3f}" in result.verdict[0]
        assert result.verdict[0] in result.report.read_text()


def test_a_run_of_the_first_release_stands_beside_its_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.reporting.presentation.save_front_plot", lambda *_: [])
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", tmp_path / "workspace")
    (run,) = (home / "runs").iterdir()
    assert [each.folder for each in raymotion.compare([run], workspace=home).sweeps] == [run]
