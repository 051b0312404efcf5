"""Short trials, finalists, `--from` and the recommended point, with real jobs in this process."""

import json
import shlex
from dataclasses import replace

import pytest

import raymotion
from raymotion import InputError
from raymotion.data.folds import validation_folds
from raymotion.data.windows import scored_windows
from raymotion.methods.registry import make_recipe
from raymotion.reporting.analysis import importances
from raymotion.storage import LocalFolder
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.run import run_job
from tests.support.faults import FAULTY_LINE
from tests.support.training import CPU, Epochs, in_this_process, shortened

TOY = "tests.support.toy:Toy"
SPACE = """
constraints:
stopping: {rungs: [0.3], keep: 0.3, min_peers: 2}
parameters:
  spread: {low: 0.5, high: 30, log: true, relative: true}
  drift: {low: 0, high: 0.2}
"""


@pytest.fixture
def sweep(monkeypatch, tiny, tmp_path, workspace):
    in_this_process(monkeypatch)
    (tmp_path / "space.yaml").write_text(SPACE)
    options = {"space": tmp_path / "space.yaml", "samples": 4, "workspace": workspace}
    return lambda **more: raymotion.run_sweep(TOY, tiny, **options | more)


@pytest.mark.parametrize("changes", [{}, {"ema_decay": 0.9}])
def test_a_job_that_stops_at_rungs_ends_as_one_that_does_not(tiny, tmp_path, changes):
    recipe = shortened(make_recipe("anchors", "quick", tiny.spec, changes), steps=4, epochs=5)
    job = Job("anchors", recipe, 0, LocalFolder(tmp_path / "a"), LocalFolder(tmp_path), watched=("ade",), is_brief=True)
    whole = run_job(replace(job, folder=LocalFolder(tmp_path / "b")), Epochs(), tiny, ProcessGroup(CPU))

    def run(stop_at):
        result = run_job(replace(job, stop_at=stop_at), callback := Epochs(), tiny, ProcessGroup(CPU))
        return result, sorted({epoch for _, epoch in callback.seen})

    first, epochs = run(0.4)
    assert (first.state, epochs, len(first.points)) == ("stopped", [1, 2], 3)
    assert run(0.4) == (first, [])
    (tmp_path / "a" / "rung-0.4000.json").unlink()  # As if it was killed while it was scored.
    again, epochs = run(0.4)
    assert (again.points, epochs) == (first.points, [2])
    last, epochs = run(None)
    assert (last.points, last.curves, epochs) == (whole.points, whole.curves, [3, 4, 5])


def test_a_sweep_ends_on_a_natural_recommended_point_that_confirm_picks(sweep, cli, workspace):
    result = sweep(name="it's mine", trials=10)
    assert result.is_finished and [trial.state for trial in result.trials].count("pruned") == 6
    assert not list(result.folder.glob("trials/*/stages"))
    assert importances(result)["apd"]["spread"] > 0.5
    chosen = json.loads(cli("report", "it's mine", "--json").out)["recommended"]
    assert chosen["seeds"] == 3 and chosen["metrics"]["pose_outliers"] <= 10
    assert raymotion.load(chosen["model"]).method.recipe.spread == result.by_number[chosen["trial"]].params["spread"]
    assert f"use trial {chosen['trial']}" in result.report.read_text()

    _, _, command = cli("report", "it's mine").out.strip().splitlines()[-1].partition(": raymotion ")
    (confirmed,) = cli(*shlex.split(command), "--no-baseline", "--seeds", 1, "--json").json["points"]
    assert confirmed["trial"] == chosen["trial"]


def test_a_sweep_starts_from_an_earlier_ones_best_trials_in_its_own_units(sweep, tiny, tmp_path, workspace):
    earlier = sweep(name="earlier", trials=5)
    best = [trial for trial in earlier.trials[1:] if trial.state == "complete"]
    (tmp_path / "space.yaml").write_text(f"recipe: {{spread: 0.02}}{SPACE}")
    later = sweep(name="later", trials=2, start_from="earlier")
    expected = [pytest.approx(trial.params | {"spread": 2 * trial.params["spread"]}) for trial in best]
    assert later.trials[1].params in expected
    resumed = sweep(name="later", trials=4)
    assert resumed.trials[2].params in expected and resumed.trials[2].params != later.trials[1].params

    with pytest.raises(InputError, match="from was earlier, now later"):
        sweep(name="later", start_from="later")
    with pytest.raises(InputError, match="not of gsps"):
        raymotion.run_sweep("gsps", tiny, start_from="earlier", workspace=workspace)


def test_a_mistake_in_a_method_shows_before_ray_starts_and_leaves_no_sweep(cli, tiny_folder, workspace, monkeypatch):
    monkeypatch.delattr("raymotion.execution.ray.session.ray_session")
    failed = cli("sweep", TOY, "--data", tiny_folder, "--set", "fault=shape", "--name", "mistaken")
    assert failed.code == 1 and FAULTY_LINE in failed.err and "Traceback" not in failed.err
    assert not (workspace / "sweeps" / "mistaken").exists()


def test_folds_hold_out_other_training_frames_and_never_touch_the_test_split(humaneva):
    folds = validation_folds(humaneva, 2)
    held_out = [set(corpus.rows("validation")) for corpus in folds]
    assert len(folds) == 2 and not held_out[0] & held_out[1]
    for fold, own in zip(folds, held_out, strict=True):
        assert not own & set(fold.rows("train"))
        assert sorted(fold.rows("full")) == sorted(humaneva.rows("full"))
        assert sorted(fold.rows("test")) == sorted(humaneva.rows("test"))
    windows = [len(scored_windows(corpus, "validation")) for corpus in (humaneva, *folds)]
    assert sum(windows) > 2 * windows[0]


def test_folds_hold_out_a_person_where_the_test_split_has_new_people(tiny, monkeypatch):
    takes = [
        take.replace({"subject": "new" if take.held_out_for == "test" else "ABC"[index % 3]})
        for index, take in enumerate(tiny.takes)
    ]
    corpus = replace(tiny, takes=tuple(takes))
    monkeypatch.setattr("raymotion.data.folds.FEW_VALIDATION_WINDOWS", 10**6)
    people = [{take.person for take in fold.takes if take.rows("validation")} for fold in validation_folds(corpus, 2)]
    assert people == [{"A"}, {"B"}]
    monkeypatch.setattr("raymotion.data.folds.FEW_VALIDATION_WINDOWS", 1)
    assert validation_folds(corpus, 2) == []


@pytest.mark.slow
def test_finalists_are_not_scored_on_folds_that_their_initial_weights_were_trained_on(sweep, tiny, workspace):
    initial = raymotion.train(TOY, tiny, name="before the folds", workspace=workspace).model
    result = sweep(name="from weights", trials=8, init=initial)
    repeats = list(result.folder.glob("trials/*/repeat-*"))
    assert {raymotion.load(folder).provenance.fingerprint for folder in repeats} == {tiny.fingerprint}
