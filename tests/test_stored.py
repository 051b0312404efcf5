"""What earlier releases stored still opens, whole."""

import json
import shutil

import numpy as np
import pytest

import raymotion
from raymotion.datasets.catalog import find_corpus
from raymotion.datasets.description import Description
from raymotion.evaluation.outliers import FLOOR
from raymotion.methods import Recipe
from raymotion.methods.recipe_file import read_recipe
from raymotion.methods.registry import make_recipe
from raymotion.provenance.inputs import stored_inputs
from raymotion.reporting.presentation import present_sweep
from raymotion.reporting.publication import portable, read_published
from raymotion.results.opening import corpus_of
from raymotion.results.outcome import JobResult
from raymotion.results.recorded import recorded_in
from raymotion.search.space import read_space
from raymotion.storage import LocalFolder
from raymotion.storage.text import read_yaml
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT
from tests.support.records import plan_in, sweep_in
from tests.support.store import STEERED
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
    plan = plan_in(home)
    sweep = sweep_in(home)
    assert [trial.state for trial in sweep.trials] == ["complete"] * 2
    assert read_space(home / "space.yaml", plan.recipe).parameters == plan.space.parameters
    (point,) = sweep.picked
    assert read_recipe(point.folder / "recipe.yaml").recipe_for(corpus.spec, "") == plan.recipe
    assert sweep.report in present_sweep(sweep, corpus)


def test_a_published_sweep_opens_with_the_scores_of_its_original(home, corpus):
    sweep = sweep_in(home)
    published, sweep = read_published(home / "published" / "sweeps" / "example.json", corpus), portable(sweep)
    assert published.trials == sweep.trials
    for protocol in ("dlow", "gsps"):
        assert [point.scores(protocol) for point in published.tested] == [
            point.scores(protocol) for point in sweep.tested
        ]
    assert published.tested[0].scores("dlow")["ade"].mean > 0


def test_runs_studies_and_skeleton_files_open(home):
    for folder in ("runs/example", "studies/example/points/2"):
        assert JobResult.load(LocalFolder(home / folder)).metrics["ade"] > 0
        assert raymotion.load(home / folder).name == "cvae"
    assert len(Description.parse(read_yaml(home / "skeleton.yaml"), "").joints) == 17


def test_a_later_format_is_refused_with_the_fix(home):
    manifest = home / "sweeps" / "example" / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(raymotion.InputError, match="Upgrade raymotion"):
        sweep_in(home)


def test_a_sweep_resumes_by_name_with_its_own_recipe_and_space_whatever_the_defaults(home, corpus):
    stored = plan_in(home)
    options = {"name": "example", "samples": 2, "trials": 2, "workspace": home}
    assert raymotion.run_sweep(stored.method, corpus, **options).trials == sweep_in(home).trials
    assert plan_in(home) == stored
    with pytest.raises(raymotion.InputError, match=r"mirror was 0.0, now 0.5"):
        raymotion.run_sweep(stored.method, corpus, changes={"mirror": 0.5}, **options)


def test_a_run_from_before_the_canonical_heading_resumes_with_its_own_settings(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", tmp_path / "workspace")
    model, (data,) = raymotion.load(home / "runs" / "example"), (home / "corpora").iterdir()
    changes = model.method.recipe.flat()
    assert (model.method.recipe.canonical_heading, model.method.recipe.diversity_range) == (False, None)
    again = raymotion.train("cvae", data, changes=changes, name="example", workspace=home)
    assert again.metrics == JobResult.load(LocalFolder(home / "runs" / "example")).metrics
    with pytest.raises(raymotion.InputError, match="canonical_heading was False, now True"):
        raymotion.train("cvae", data, changes=changes | {"canonical_heading": True}, name="example", workspace=home)


def test_a_mapped_corpus_its_recorded_scores_and_its_skeleton_file_open(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "data-v2", tmp_path / "workspace")
    (record,) = recorded_in(home, "still")
    scores = raymotion.evaluate("zero-velocity", "walks", metrics="core", workspace=home)
    assert (
        scores.metrics == pytest.approx(record.point.metrics, abs=1e-5)
        and scores.by_take.keys() == record.point.by_take.keys()
    )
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
    parameters = read_space(PROJECT / "tests" / "stored" / "space-v3" / "space.yaml", Recipe()).parameters
    own = {"weights.limb": 500.0, "k": 4, "hold": 0.2}
    assert [parameters[name].start_value(value) for name, value in own.items()] == [250, 6, 0.2]


@pytest.mark.slow
def test_a_stored_sweep_is_extended_after_one_line_about_the_upgrade(home, corpus, capfd, monkeypatch):
    in_this_process(monkeypatch)
    stored = sweep_in(home)
    extended = raymotion.run_sweep(stored.method, corpus, name="example", samples=2, trials=3, workspace=home)
    assert extended.trials[:2] == stored.trials
    assert (extended.trials[2].state, extended.trials[2].variant) == ("complete", "")
    assert capfd.readouterr().err.count("goes on with") == 1
    raymotion.run_sweep(stored.method, corpus, name="example", samples=2, trials=3, workspace=home)
    assert "goes on with" not in capfd.readouterr().err


def test_a_stored_sweep_keeps_its_outlier_threshold(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v2", tmp_path / "workspace")
    plan = plan_in(home)
    corpus = corpus_of(plan.folder, plan.workspace)
    options = {"samples": 2, "workspace": home}
    old = raymotion.run_sweep(plan.method, corpus, name="example", trials=3, **options)
    fixed = {field: value for field, value in plan.recipe.flat().items() if field not in plan.distributions}
    new = raymotion.run_sweep(plan.method, corpus, changes=fixed, space=home / "space.yaml", trials=1, **options)
    floors = [JobResult.load(LocalFolder(sweep.points[-1].folder)).outlier_floor for sweep in (old, new)]
    assert [old.outlier_floor, new.outlier_floor] == floors == [0, FLOOR]


def test_a_sweep_with_rungs_and_repeats_opens(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v5", tmp_path / "workspace")
    plan, sweep = plan_in(home, "halved"), sweep_in(home, "halved")
    assert sweep.is_finished and [trial.state for trial in sweep.trials].count("pruned") == 6
    assert sweep.recommended["seeds"] == 2
    # The sweep keeps the sampler that was the default when it began.
    then = {"sampler": "gp", "startup_trials": 3}
    assert read_space(home / "halved.yaml", plan.recipe).for_budget("quick").model_copy(update=then) == plan.space


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_failed_seeds_a_recorded_model_and_inputs_open(version, tiny):
    home = PROJECT / "tests" / "stored" / version
    (record,) = recorded_in(home)
    assert record.model == "runs/example/model" and not record.is_outdated(home)
    assert stored_inputs(LocalFolder(home / "paused")) == {"mylab/settings.yaml": "0123456789abcdef"}
    assert read_published(home / "published" / "sweeps" / "example.json", tiny).tested[0].failures == {0: "collapsed"}


def test_the_old_name_of_the_gp_sampler_and_averaging_open_in_spaces_and_recipe_files(tiny, tmp_path):
    recipe = make_recipe("dlow", "quick", tiny.spec, {"epochs": 10, "samples_per_epoch": 100, "batch_size": 1})
    (file := tmp_path / "file.yaml").write_text("sampler: optuna-gp\nparameters: {averaging: {low: 0, high: 0.099}}")
    space = read_space(file, recipe)
    assert (space.sampler, space.parameters["ema_decay"].low, space.parameters["ema_decay"].high) == ("gp", 0, 0.99)
    file.write_text("method: dlow\nrecipe: {epochs: 9, samples_per_epoch: 100, batch_size: 1, averaging: 0.01}")
    assert read_recipe(file).recipe_for(tiny.spec, "").ema_decay == 0.9


@pytest.mark.slow
def test_a_sweep_that_searched_averaging_opens_and_extends(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    home = shutil.copytree(PROJECT / "tests" / "stored" / "averaging", tmp_path / "workspace")
    before = sweep_in(home)
    assert [trial.params for trial in before.trials] == [
        {"ema_decay": pytest.approx(lag / (1 + lag))} for lag in (0.2, 0.4)
    ]
    assert before.picked[0].params == before.trials[1].params
    assert raymotion.load(before.model(1)).method.recipe.ema_decay == before.trials[1].params["ema_decay"]
    after = raymotion.run_sweep("cvae", before.fingerprint, name="example", samples=2, trials=3, workspace=home)
    assert after.trials[:2] == before.trials and after.trials[2].params == {"ema_decay": 0}


def test_a_steered_checkpoint_and_a_path_open(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v8", tmp_path / "workspace")
    model = raymotion.load(home / "models" / "gsps")
    corpus = find_corpus(model.provenance.fingerprint, Workspace.at(home))
    assert np.ptp(corpus.root, axis=0).tolist() == [0, 1, 0] and model.root_path.output.weight.any()
    recipe = make_recipe(STEERED, "quick", corpus.spec, {"min_apd": 0.1})
    result = train_in(home / "steered", STEERED, recipe, corpus, home / "stages", callback := Epochs())
    assert callback.seen[0] == ("noise", 4) and result.metrics["apd"] == pytest.approx(0.1, rel=0.05)
