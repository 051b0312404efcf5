"""What earlier releases stored still opens, whole."""

import json
import shutil

import numpy as np
import pytest

import raymotion
from raymotion.confirmation.points import confirmed_points
from raymotion.confirmation.recorded import recorded_in
from raymotion.datasets.catalog import find_corpus
from raymotion.datasets.description import Description
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.outliers import FLOOR
from raymotion.inventory.best import recommended_in_sweep
from raymotion.inventory.work import find_work
from raymotion.methods.recipe_file import read_recipe
from raymotion.provenance.inputs import stored_inputs
from raymotion.report.presentation import present_sweep
from raymotion.report.publication import Record
from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from raymotion.sweep.space import read_space
from raymotion.sweep.stored import stored_result, stored_sweep
from raymotion.text import read_yaml
from raymotion.training.job import JobResult
from tests.support.commands import PROJECT
from tests.support.training import Epochs, in_this_process, train_in


@pytest.fixture(params=sorted((PROJECT / "tests" / "stored").glob("v*")), ids=lambda path: path.name)
def home(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "workspace")


@pytest.fixture
def corpus(home):
    return find_corpus(raymotion.load(home / "models" / "gsps").provenance.fingerprint, Workspace.at(home))


def test_models_predict_what_they_did(home, corpus):
    with np.load(home / "expected.npz") as expected:
        assert len(expected) >= 5
        for name, futures in expected.items():
            sampled = raymotion.load(home / "models" / name, "cpu").sample(corpus.positions[:3], k=2)
            np.testing.assert_allclose(sampled, futures, atol=1e-4)


def test_a_checkpoint_resumes(home, corpus, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    recipe = raymotion.load(home / "models" / "lcp-vae").method.recipe
    train_in(home / "paused", "lcp-vae", recipe, corpus, home / "stages", callback := Epochs())
    assert callback.seen == [("vae", 2)]


def test_a_sweep_opens_with_its_trials_confirmed_points_and_space(home, corpus):
    plan, _ = stored_sweep("example", Workspace.at(home))
    sweep = stored_result(plan, corpus)
    assert [trial.state for trial in sweep.trials] == ["complete"] * 2
    assert read_space(home / "space.yaml").parameters == plan.space.parameters
    (point,) = [point for point in confirmed_points(sweep) if point.roles]
    assert read_recipe(point.recipe).recipe_for(corpus.spec, "") == plan.recipe
    assert sweep.report in present_sweep(sweep, corpus)


def test_a_published_sweep_opens_with_the_scores_of_its_original(home, corpus):
    sweep = stored_result(stored_sweep("example", Workspace.at(home))[0], corpus)
    record = Record.read(home / "published" / "sweeps" / "example.json")
    assert record.sweep.trials == sweep.trials
    assert [p.by_protocol for p in record.confirmed] == [p.by_protocol for p in confirmed_points(sweep)]


def test_runs_studies_and_skeleton_files_open(home):
    for folder in ("runs/example", "studies/example/points/2"):
        assert JobResult.load(LocalFolder(home / folder)).metrics["ade"] > 0
        assert raymotion.load(home / folder).name == "cvae"
    assert len(Description.parse(read_yaml(home / "skeleton.yaml"), "").joints) == 17


def test_a_later_format_is_refused_with_the_fix(home):
    manifest = home / "sweeps" / "example" / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(raymotion.InputError, match="Upgrade raymotion"):
        stored_sweep("example", Workspace.at(home))


def test_a_sweep_resumes_by_name_with_its_own_recipe_and_space_whatever_the_defaults(home, corpus):
    stored, _ = stored_sweep("example", Workspace.at(home))
    options = {"name": "example", "samples": 2, "trials": 2, "workspace": home}
    assert raymotion.run_sweep(stored.method, corpus, **options).trials == stored_result(stored, corpus).trials
    assert stored_sweep("example", Workspace.at(home))[0] == stored
    with pytest.raises(raymotion.InputError, match=r"mirror was 0.0, now 0.5"):
        raymotion.run_sweep(stored.method, corpus, changes={"mirror": 0.5}, **options)


def test_a_run_from_before_the_canonical_heading_resumes_without_it(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", tmp_path / "workspace")
    model, (data,) = raymotion.load(home / "runs" / "example"), (home / "corpora").iterdir()
    changes = json.loads((home / "runs" / "example" / "run.json").read_text())["identity"]["recipe"]
    assert (model.method.recipe.canonical_heading, model.method.recipe.diversity_range) == (False, None)
    again = raymotion.train("cvae", data, changes=changes, name="example", workspace=home)
    assert again.metrics == JobResult.load(LocalFolder(home / "runs" / "example")).metrics
    with pytest.raises(raymotion.InputError, match="canonical_heading was False, now True"):
        raymotion.train("cvae", data, changes=changes | {"canonical_heading": True}, name="example", workspace=home)


def test_a_mapped_corpus_its_recorded_scores_and_its_skeleton_file_open(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "data-v2", tmp_path / "workspace")
    (record,) = recorded_in(home, "still")
    scores = raymotion.evaluate("zero-velocity", "walks", metrics="core", workspace=home)
    assert scores.metrics == pytest.approx(record.metrics, abs=1e-5) and scores.by_take.keys() == record.by_take.keys()
    assert Description.parse(read_yaml(home / "skeleton.yaml"), "").cut_jumps


@pytest.mark.parametrize(("folder", "floor"), [("data-v2", 0.0), ("evaluation-v2", 0.16)])
def test_recorded_scores_keep_the_floor_of_their_outlier_threshold(folder, floor):
    (record,) = recorded_in(PROJECT / "tests" / "stored" / folder)
    assert record.outlier_floor == floor


def test_new_recorded_scores_have_the_current_floor(tiny_folder, tmp_path):
    raymotion.evaluate("zero-velocity", tiny_folder, metrics="core", name="still", workspace=tmp_path)
    (record,) = recorded_in(tmp_path)
    assert record.outlier_floor == FLOOR


def test_a_space_with_start_values_opens():
    parameters = read_space(PROJECT / "tests" / "stored" / "space-v3" / "space.yaml").parameters
    own = {"weights.limb": 500.0, "k": 4, "hold": 0.2}
    assert [parameters[name].start_value(value) for name, value in own.items()] == [250, 6, 0.2]


@pytest.mark.slow
def test_a_stored_sweep_is_extended_after_one_line_about_the_upgrade(home, corpus, capfd):
    stored = stored_result(stored_sweep("example", Workspace.at(home))[0], corpus)
    extended = raymotion.run_sweep(stored.method, corpus, name="example", samples=2, trials=3, workspace=home)
    assert extended.trials[:2] == stored.trials
    assert (extended.trials[2].state, extended.trials[2].variant) == ("complete", "")
    has_todays_code = stored.trials[0].code == extended.trials[2].code
    assert capfd.readouterr().err.count("goes on with") == (0 if has_todays_code else 1)


def test_a_stored_sweep_keeps_its_outlier_threshold(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v2", tmp_path / "workspace")
    plan, corpus = stored_sweep("example", Workspace.at(home))
    options = {"samples": 2, "workspace": home}
    floors = []
    monkeypatch.setattr(
        "raymotion.training.run.Evaluator",
        lambda *given, **named: floors.append(named["outlier_floor"]) or Evaluator(*given, **named),
    )
    old = raymotion.run_sweep(plan.method, corpus, name="example", trials=3, **options)
    fixed = {field: value for field, value in plan.recipe.flat().items() if field not in plan.distributions}
    new = raymotion.run_sweep(plan.method, corpus, changes=fixed, space=home / "space.yaml", trials=1, **options)
    assert [old.outlier_floor, new.outlier_floor] == floors == [0, FLOOR]


def test_a_sweep_with_rungs_and_repeats_opens(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v5", tmp_path / "workspace")
    plan, corpus = stored_sweep("halved", Workspace.at(home))
    sweep = stored_result(plan, corpus)
    assert sweep.is_finished and [trial.state for trial in sweep.trials].count("pruned") == 6
    assert sweep.recommended["seeds"] == 2
    assert read_space(home / "halved.yaml").for_budget("quick") == plan.space


def test_failed_seeds_a_recommendation_a_recorded_model_and_inputs_open():
    home = PROJECT / "tests" / "stored" / "v6"
    (record,) = recorded_in(home)
    assert record.model == "runs/example/model" and not record.is_outdated(home)
    assert stored_inputs(LocalFolder(home / "paused")) == {"mylab/settings.yaml": "0123456789abcdef"}
    assert Record.read(home / "published" / "sweeps" / "example.json").confirmed[0].failures == {0: "collapsed"}
    assert recommended_in_sweep(find_work("halved", Workspace.at(home)))["seeds"] == 2
