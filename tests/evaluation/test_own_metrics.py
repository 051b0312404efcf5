"""A researcher's own metric, wherever a metric's name goes."""

import sys

import pytest

import raymotion
from raymotion import InputError
from tests.support import spreading
from tests.support.records import mlflow_client, sweep_runs
from tests.support.training import in_this_process

MODULE = spreading.__name__


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    from raymotion.evaluation.own_metrics import OWN_METRICS

    in_this_process(monkeypatch)
    yield
    OWN_METRICS.clear()


@pytest.mark.parametrize("metric", [spreading.last_error, f"{MODULE}:last_error"], ids=["function", "reference"])
@pytest.mark.parametrize("protocol", ["dlow", "divsamp"])
def test_it_is_averaged_as_a_built_in_one_is(tiny, workspace, metric, protocol):
    scores = raymotion.evaluate(
        "nearest-neighbour", tiny, metrics=["fde", metric], protocol=protocol, workspace=workspace
    )
    assert scores.metrics["last_error"] == pytest.approx(scores.metrics["fde"], rel=1e-4)


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (spreading.of_wrong_shape, "each window"),
        (lambda *_: 0, "no name"),
        ("math:sin", "not a metric"),
        ("no:such", "load"),
    ],
)
def test_a_wrong_one_is_refused(tiny, workspace, metric, words):
    with pytest.raises(InputError, match=words):
        raymotion.evaluate("zero-velocity", tiny, metrics=[metric], workspace=workspace)


def test_it_is_an_objective_and_a_constraint_and_reaches_mlflow_and_the_paper(tiny, workspace, tmp_path):
    space = {
        "objectives": {spreading.reach: "maximize", "ade": "minimize"},
        "constraints": {f"{MODULE}:last_error": {"max": 2}},
        "sampler": "grid",
        "parameters": {"drift": [0.01, 1]},
    }
    options = {"samples": 4, "changes": {"epochs": 1}, "workspace": workspace}
    sweep = raymotion.run_sweep(spreading.Spreading, tiny, space=space, name="own metrics", **options)
    assert [trial.feasible for trial in sweep.trials] == [True, True, False]
    frame = sweep.to_pandas()
    assert list(frame["reach"]) == sorted(frame["reach"]) and len(repr(sweep)) < 300
    assert "reach" in sweep_runs(mlflow_client(workspace), "own metrics")[1][0].data.metrics
    (point,) = raymotion.confirm(sweep, picks=[1], seeds=1, baseline=False).points
    assert point.metrics["last_error"] == pytest.approx(point.metrics["fde"], rel=1e-4)
    assert "reach ↑" in raymotion.write_paper([sweep], tmp_path, workspace=workspace).main


def test_scores_from_other_code_of_one_name_do_not_compare(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, factor in (("before", 1), ("after", 100)):
        text = f"def size(futures, truth, history, spec):\n    return {factor} * futures.abs().mean((1, 2, 3, 4))\n"
        (tmp_path / "edited_metric.py").write_text(text)
        monkeypatch.delitem(sys.modules, "edited_metric", raising=False)
        raymotion.evaluate("zero-velocity", tiny, metrics=["core", "edited_metric:size"], name=name, workspace=tmp_path)
    with pytest.raises(InputError, match="different code"):
        raymotion.write_paper(["before", "after"], tmp_path / "paper", workspace=tmp_path)
    assert "size" in raymotion.write_paper(["after"], tmp_path / "paper", workspace=tmp_path).main
