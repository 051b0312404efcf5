"""A label says what the thing is."""

import csv
import shutil

import pytest

import raymotion
from raymotion.datasets.catalog import import_corpus
from raymotion.methods import Paper
from raymotion.methods.registry import make_recipe, method_class
from raymotion.reporting.publication import read_published
from raymotion.reporting.score_tables import front_table, papers_table, results_json
from raymotion.reporting.sentences import state_of
from raymotion.results.opening import corpus_of
from raymotion.results.pareto import broken_by
from raymotion.results.point import Point
from raymotion.search.search import describe_points
from raymotion.storage.run_folder import Manifest, sweeps_of
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT
from tests.support.records import mlflow_client, mlflow_search, scored_trial
from tests.support.training import Watched, in_this_process

SPACE = "sampler: {}\nconstraints:\nparameters:\n  {}\n"
RANDOM = SPACE.format("random", "drift: {low: 0, high: 0.1}")
TOY = "tests.support.toy:Toy"


@pytest.fixture(autouse=True)
def without_ray(monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.setattr("raymotion.reporting.presentation.save_front_plot", lambda *_: [])
    monkeypatch.setattr("raymotion.reporting.presentation.save_strip", lambda *_: None)
    monkeypatch.setattr("raymotion.tracking.runs.MlflowCallback.log_model", lambda *_: None)


@pytest.fixture
def sweep(tiny, workspace, tmp_path):
    """Run or extend this test's own sweep."""

    def run(method=TOY, space=RANDOM, **options):
        (tmp_path / "space.yaml").write_text(space)
        options |= {"name": tmp_path.name, "samples": 2, "workspace": workspace}
        return raymotion.run_sweep(method, tiny, space=tmp_path / "space.yaml", **options)

    return run


@pytest.fixture
def confirm(workspace, tmp_path):
    """Confirm it, and give the labels of all the rows in its table."""

    def run(*picks, **options):
        raymotion.confirm(tmp_path.name, picks=picks, seeds=1, workspace=workspace, **options)
        rows = (workspace / "sweeps" / tmp_path.name / "confirmed.md").read_text().splitlines()[4:]
        return sorted(row.split(" | ")[1].replace("\\", "") for row in rows)

    return run


def test_an_override_is_named_and_a_method_without_a_paper_has_a_baseline(sweep, confirm):
    sweep(trials=1)
    assert confirm(0) == ["#0 picked, baseline"]
    assert confirm(0, changes={"spread": 0.05}) == ["#0 picked, baseline", "#0 picked, baseline (spread=0.05)"]


def test_only_an_unchanged_recipe_has_the_papers_weights(sweep, confirm):
    short = {"epochs": 1, "samples_per_epoch": 32}
    sweep("lcp-vae", SPACE.format("random", "weights.kl: {low: 0.1, high: 1}"), trials=1, changes=short)
    assert confirm(0) == ["#0 picked, paper's weights"]
    assert "#0 picked, baseline (no history term, weights.history=0)" in confirm(0, changes={"weights.history": 0})


def test_a_confirmed_ablation_names_what_the_grid_and_the_sweep_changed(sweep, confirm):
    sweep(space=SPACE.format("grid", "width: {choices: [8, 2]}"), changes={"spread": 0.02, "epochs": 1})
    assert confirm(1) == ["#0 baseline (spread=0.02)", "#1 picked (width=2, spread=0.02)"]


@pytest.mark.parametrize(
    ("method", "field", "variant"),
    [
        ("gsps", "weights.multimodal", "no multimodal term"),
        ("hit-dvae", "weights.limb", "no limb term"),
        ("dlow", "cvae.weights.kl", "no cvae kl term"),
    ],
)
def test_a_loss_term_that_is_switched_off_is_named(tiny, method, field, variant):
    assert ", ".join(make_recipe(method, "quick", tiny.spec, {field: 0}).departures) == variant


def test_a_second_confirm_keeps_the_first_picks_row(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v2", tmp_path / "workspace")

    def roles(pick):
        done = raymotion.confirm("example", picks=[pick], baseline=False, seeds=1, workspace=home)
        return {row["diversity"]: row["roles"] for row in csv.DictReader(done.table.open()) if row["roles"]}

    assert roles("0@1") == {"0.5": "picked, paper's weights", "1.0": "picked"}
    assert roles("0@0").keys() == {"0.0", "0.5", "1.0"}


def test_a_role_that_a_longer_sweep_gives_to_another_point_is_marked(sweep, confirm):
    space = SPACE.format("grid", "spread: {choices: [0.01, 0.02]}")
    sweep(space=space, trials=1)
    assert confirm("diverse", baseline=False) == ["#0 diverse"]
    sweep(space=space, trials=2)
    assert confirm("diverse", baseline=False) == ["#0 formerly diverse", "#1 diverse (spread=0.02)"]


def test_an_override_that_an_earlier_release_confirmed_is_named_too(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v2", tmp_path / "workspace")
    (recipe,) = home.glob("sweeps/example/confirmed/*/recipe.yaml")
    recipe.write_text(recipe.read_text().replace("maps: diagonal", "maps: full"))
    table = raymotion.rebuild_report("example", workspace=home).folder / "confirmed.md"
    assert "picked, baseline (maps=full" in table.read_text()


def test_a_name_recorded_with_several_sample_counts_has_a_label_for_each_row(sweep, tiny, workspace, tmp_path):
    name = sweep(trials=1).name
    for samples in (3, 1, 2):
        raymotion.evaluate("zero-velocity", tiny, name="counts", samples=samples, metrics="ade", workspace=workspace)
    raymotion.compare([name, "counts"], publish=tmp_path / "paper", workspace=workspace)
    rows = csv.DictReader((tmp_path / "paper" / "confirmed.csv").open())
    assert sorted(row["variant"] for row in rows) == ["", "1 sample"]


def test_an_unfinished_sweep_says_so_while_it_runs_and_afterwards(sweep, workspace):
    finished = sweep(trials=1)
    assert "unfinished:" not in finished.report.read_text() and results_json(finished)["finished"]

    def interrupted(job):
        assert "unfinished: 1 of 3 trials" in finished.report.read_text()
        if job.number == 2:
            raise KeyboardInterrupt

    def status():
        client = mlflow_client(workspace)
        experiment = client.get_experiment_by_name("tiny (synthetic)").experiment_id
        (run,) = client.search_runs([experiment], f"attributes.run_name = '{finished.name}'")
        return run.info.status, run.data.tags["state"]

    with pytest.raises(KeyboardInterrupt):
        sweep(trials=3, executor=Watched(interrupted))
    stored = raymotion.rebuild_report(finished.name, workspace=workspace)
    for text in (state_of(stored), stored.report.read_text(), (stored.folder / "front.tex").read_text()):
        assert "unfinished: 2 of 3 trials" in text
    assert status() == ("KILLED", "unfinished")
    assert sweep(trials=3).is_finished and status() == ("FINISHED", "complete")


def test_a_win_with_unnatural_poses_says_so():
    points = [("mine", Point({"apd": 9.0, "pose_outliers": share}, spread={"apd": 0.1})) for share in (92.0, 2.0)]
    rows = papers_table(points, [Paper("Theirs", "dlow", {"apd": 5.0})], "h36m").records()
    assert [(row["apd"], row["note"]) for row in rows] == [("better", "92% unnatural poses"), ("better", "")]


def test_a_trials_line_has_its_least_and_greatest_scores():
    places = [{"diversity": place, "metrics": {"ade": ade}} for place, ade in [(0, 0.3), (0.5, 0.2), (1, 0.25)]]
    trial = scored_trial(4, "complete", {}, {"ade": 0.2}, along=places)
    assert describe_points(trial.points, ["ade"]) == "ade 0.200 to 0.300"


def test_a_method_is_compared_with_the_figures_that_it_states(humaneva, workspace, tmp_path, monkeypatch):
    kind = method_class(TOY)
    monkeypatch.setattr(kind, "display_name", "Toy net", raising=False)
    monkeypatch.setattr(kind, "paper", Paper("Toy 2027", "dlow", humaneva={"adee": 9}), raising=False)
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["apd", "ade", "limb_stretch"])
    monkeypatch.setattr("raymotion.experiments.confirm.usable_protocols", lambda _: ["dlow"])
    options = {"trials": 1, "name": tmp_path.name, "workspace": workspace}
    with pytest.raises(raymotion.InputError, match="Did you mean 'ade'"):
        raymotion.run_sweep(TOY, humaneva, **options)
    monkeypatch.setattr(kind, "paper", Paper("Toy 2027", "dlow", humaneva={"apd": 99, "ade": 9}))
    assert raymotion.run_sweep(TOY, humaneva, **options).display_name == "Toy net"
    raymotion.confirm(tmp_path.name, picks=[0], seeds=2, workspace=workspace)
    (row,) = raymotion.compare([tmp_path.name], publish=tmp_path / "public", workspace=workspace).against_papers
    assert (row["paper"], row["apd"], row["ade"]) == ("Toy 2027", "worse", "better")
    assert (
        read_published(tmp_path / "public" / "sweeps" / f"{tmp_path.name}.json", humaneva).paper.humaneva["apd"] == 99
    )


def test_a_grid_lists_every_ablation_by_its_change_and_all_can_be_confirmed(sweep, confirm):
    result = sweep(space=SPACE.format("grid", "drift: [0, 0.5]"), changes={"spread": 0})
    assert result.front == [0]
    with (result.folder / "ablation.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["change"] for row in rows] == ["full method", "drift=0.5"] and rows[0]["ade"] < rows[1]["ade"]
    with (result.folder / "points.csv").open() as file:
        assert [float(row["params.drift"]) for row in csv.DictReader(file)] == [0, 0.5]
    assert len(confirm("all")) == 2


def test_an_empty_front_shows_every_trial_and_that_they_can_be_picked(sweep):
    result = sweep(space=RANDOM.replace("constraints:", "constraints: {ade: {max: 1e-6}}"), trials=2)
    assert [row[0] for row in front_table(result).rows] == [0, 1] and "--pick N" in state_of(result)
    assert broken_by(result.points[0], result.constraints) == ["ade"]


def test_a_front_point_in_mlflow_has_losses_and_links_and_the_report_links_back(tiny, workspace):
    changes = {"epochs": 2, "samples_per_epoch": 64, "width": 8, "encoder_width": 8}
    result = raymotion.run_sweep("anchors", tiny, trials=1, changes=changes, name="linked", workspace=workspace)
    client = mlflow_client(workspace)
    run, *_ = mlflow_search(client, "tags.sweep = 'linked' and tags.front_point = 'true'")
    assert [each.step for each in client.get_metric_history(run.info.run_id, "anchors/total")] == [1, 2]
    assert "artifacts/report.html" in run.data.tags["mlflow.note.content"]
    assert run.data.tags["model"] == str(result.model(0))
    page = raymotion.rebuild_report("linked", workspace=workspace).report.read_text()
    assert (
        f"http://127.0.0.1:5000/#/experiments/{run.info.experiment_id}/runs/{run.data.tags['mlflow.parentRunId']}"
        in page
    )


def test_stored_work_keeps_its_datas_name_beside_a_copy_under_another(tiny, tiny_folder, tmp_path):
    workspace = Workspace.at(tmp_path)
    for name in ("tiny", "zebra"):
        import_corpus(tiny_folder, name, workspace)
    folder = sweeps_of(workspace).named("mine")
    folder.write_manifest(Manifest("id", {"data": tiny.fingerprint}, data="tiny"))
    assert corpus_of(folder, workspace).label == "tiny (synthetic)"
