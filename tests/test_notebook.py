"""What a notebook needs of the Python functions."""

import inspect

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import raymotion
from raymotion.data.windows import evaluation_windows
from tests.support.commands import PROJECT


@pytest.mark.slow
def test_the_example_goes_from_its_cells_to_a_latex_row(tiny_folder, tmp_path):
    notebook = nbformat.read(PROJECT / "examples" / "own_method_and_metric.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace('DATA = "demo"', f"DATA = {str(tiny_folder)!r}")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    *_, header, _, row, _, _, _ = outputs[-1]["text"].strip().splitlines()
    assert r"wrist\_error" in header and row.startswith("Drift & ") and row.count("&") == header.count("&")
    assert not any("ipywidgets" in output.get("text", "") for output in outputs)


def test_the_package_lists_its_functions_and_they_their_arguments():
    assert dir(raymotion) == sorted(raymotion.__all__)
    for function in filter(inspect.isfunction, (getattr(raymotion, name) for name in raymotion.__all__)):
        assert inspect.getfullargspec(function).varkw is None


def test_an_array_is_scored_and_the_result_shows_itself(tiny, workspace):
    windows, spec = evaluation_windows(tiny, "test"), tiny.spec
    still = np.repeat(tiny.clips(windows.start + spec.history - 1, 1)[:, None], spec.horizon, axis=2)
    options = {"data": tiny, "metrics": "core", "workspace": workspace}
    scores = raymotion.evaluate(predictions=still, **options)
    assert scores.metrics == pytest.approx(raymotion.evaluate("zero-velocity", **options).metrics, abs=1e-5)
    assert scores.to_pandas()["ade"].item() == pytest.approx(scores.metrics["ade"], rel=1e-4)
    assert len(repr(scores)) < 300 and "<table>" in scores._repr_html_() and scores.plot().axes
