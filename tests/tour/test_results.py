import csv
import json
import re
import shutil
import statistics

import numpy as np
import pytest

import raymotion
from raymotion import InputError
from raymotion.data.windows import scored_windows
from raymotion.datasets.sharing import keep_corpus
from raymotion.storage.workspace import Workspace
from tests.support.records import mlflow_client, mlflow_search

pytestmark = pytest.mark.faults


@pytest.fixture(scope="module")
def confirmed(tour):
    before = {path: path.stat().st_mtime_ns for path in tour.glob("sweeps/gsps/confirmed/*/*/outcome.json")}
    again = raymotion.confirm("gsps", picks=["accurate"], seeds=2, workspace=tour)
    assert before and all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())
    return again.as_json()["points"]


def test_the_tour_leaves_what_it_says(tour):
    assert np.load(tour.parent / "futures.npy").shape == (1, 50, 12, 17, 3)
    for suffix in ("csv", "md", "tex", "png", "pdf"):
        for folder in ("sweeps/gsps", "comparisons/both"):
            assert (tour / folder / f"front.{suffix}").stat().st_size
            assert (tour / folder / f"confirmed.{suffix}").stat().st_size
    assert "synthetic" in (tour / "sweeps" / "gsps" / "confirmed.tex").read_text()


def test_the_papers_tables_and_figure_compile_and_fit_the_page(tour):
    paper = tour.parent / "paper"
    rows = list(csv.DictReader((paper / "ablation.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["Change"] for row in rows] == ["full method", "weights.limb=0"]
    if not (paper / "all.log").exists():
        pytest.skip("needs pdflatex")
    labels = re.findall(r"newlabel\{(.*?)\}", (paper / "all.aux").read_text())
    assert set(labels) == {"fig:results", *(f"tab:results{end}" for end in ("", "-actions", "-horizon", "-ablation"))}
    assert "Overfull" not in (paper / "all.log").read_text(errors="replace")
    assert (paper / "all.pdf").read_bytes().startswith(b"%PDF")


def test_the_readmes_commands_confirm_the_recommended_point_with_three_seeds(followed):
    with (followed[1] / "sweeps" / "first" / "confirmed.csv").open(encoding="utf-8-sig") as file:
        (row,) = (row for row in csv.DictReader(file) if "recommended" in row["roles"] and row["protocol"] == "dlow")
    assert (row["budget"], row["seeds"]) == ("standard", "3")


def test_confirmed_scores_are_the_means_of_models_trained_on_everything(tour, confirmed):
    assert sorted(role for point in confirmed for role in point["roles"]) == ["accurate", "paper's weights"]
    point = confirmed[0]
    models = [raymotion.load(folder) for folder in point["models"]]
    assert [(model.provenance.split, model.provenance.seed) for model in models] == [("full", 0), ("full", 1)]
    rows = list(csv.DictReader((tour / "sweeps" / "gsps" / "confirmed.csv").read_text().splitlines()))
    rows = [row for row in rows if "weights.limb=0" not in row["variant"]]
    assert len(rows) == 3 * 5 * len({point["trial"] for point in confirmed}) and float(rows[0]["pose_outliers"]) >= 0
    for row in [row for row in rows if int(row["trial"]) == point["trial"] and row["diversity"] in ("0.0", "1.0")]:
        options = {
            "protocol": row["protocol"],
            "metrics": ["ade"],
            "diversity": float(row["diversity"]),
            "workspace": tour,
        }
        scores = [raymotion.evaluate(model, **options).metrics["ade"] for model in models]
        assert float(row["ade"]) == pytest.approx(statistics.mean(scores), rel=1e-5)
        assert float(row["ade_std"]) == pytest.approx(statistics.stdev(scores), rel=1e-2)
        assert (tour / "sweeps" / "gsps" / row["recipe"]) == point["recipe"] and float(row["core_minutes"]) > 0


def test_a_confirmed_recipe_trains_the_same_model_again(tour, confirmed, tiny):
    run = raymotion.train(data=tiny, recipe=confirmed[0]["recipe"], full=True, seed=1, workspace=tour)
    assert (run.model / "weights.safetensors").read_bytes() == (
        confirmed[0]["models"][1] / "weights.safetensors"
    ).read_bytes()
    with pytest.raises(InputError, match="is for gsps"):
        raymotion.train("dlow", tiny, recipe=confirmed[0]["recipe"], workspace=tour)


def test_mlflow_predicts_with_a_confirmed_model(tour, confirmed, tiny):
    import mlflow

    client = mlflow_client(tour)
    runs = mlflow_search(client, "tags.kind = 'seed'")
    runs = [run for run in runs if run.data.tags["method"] == "gsps" and "limb" not in run.data.tags["variant"]]
    assert len(runs) == 2 * len(confirmed) and "ade" not in runs[0].data.metrics
    mlflow.set_tracking_uri(client.tracking_uri)
    try:
        model = mlflow.pyfunc.load_model(runs[0].data.tags["model_uri"])
    finally:
        mlflow.set_tracking_uri(None)
    history = tiny.clips(np.array([0, 7]), 6)
    expected = raymotion.load(runs[0].data.tags["model"]).sample(history, 4, seed=3, diversity=1)
    np.testing.assert_array_equal(model.predict(history, params={"k": 4, "seed": 3, "diversity": 1.0}), expected)
    assert model.predict(history).shape == (2, 50, 12, 17, 3)


def test_a_tag_filter_shows_the_fronts_of_both_methods_with_their_poses(tour):
    client, comparison = mlflow_client(tour), raymotion.compare(["gsps", tour / "sweeps" / "dlow"], workspace=tour)
    runs = mlflow_search(client, "tags.front = 'true'")
    expected = {(sweep.method, number) for sweep in comparison.sweeps for number in sweep.front}
    assert {(run.data.tags["method"], int(run.data.tags["trial"])) for run in runs} == expected
    assert all(run.data.metrics["ade"] > 0 and client.list_artifacts(run.info.run_id) for run in runs)
    points = mlflow_search(client, "tags.front_point = 'true'")
    assert {run.data.tags["kind"] for run in points} == {"point", "trial"}
    assert sorted(run.data.metrics["apd"] for run in points) == sorted(
        point.metrics["apd"] for sweep in comparison.sweeps for point in sweep.front_points
    )


def test_reports_and_mlflow_are_rebuilt_from_the_storage(tour, tmp_path):
    result = raymotion.rebuild_report("gsps", workspace=tmp_path, storage=tour)
    assert result.report.is_relative_to(tmp_path) and (result.model(0) / "model.json").exists()
    kinds = [run.data.tags["kind"] for run in mlflow_search(mlflow_client(tmp_path))]
    assert (kinds.count("sweep"), kinds.count("trial")) == (1, 6) and "seed" in kinds


@pytest.mark.parametrize(("key", "message"), [("samples", "protocols differ"), ("data", "different data")])
def test_sweeps_that_do_not_compare_are_refused_with_the_reason(tour, flat, tmp_path, workspace, key, message):
    shutil.copytree(tour / "corpora", tmp_path / "corpora")
    shutil.copytree(tour / "sweeps" / "dlow", other := tmp_path / "sweeps" / "other")
    keep_corpus(flat, Workspace.at(tmp_path))
    manifest = json.loads((other / "sweep.json").read_text())
    manifest["identity"][key] = 10 if key == "samples" else flat.fingerprint
    (other / "sweep.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=message):
        raymotion.compare(["gsps", other], workspace=tour)
    with pytest.raises(InputError, match="Did you mean 'gsps'"):
        raymotion.compare(["gspz"], workspace=tour)


def test_recorded_scores_stand_beside_the_sweeps_with_paired_differences(tour, tiny, tmp_path):
    shutil.copytree(tour, home := tmp_path / "results", ignore=shutil.ignore_patterns("mlflow"))
    for split in ("validation", "test"):
        clips = tiny.clips(scored_windows(tiny, split).start + 6, 12)
        np.save(path := tmp_path / "truth.npy", clips)
        raymotion.evaluate(None, tiny, predictions=path, split=split, name="=oracle", metrics="core", workspace=home)
    result = raymotion.compare(["gsps", "=oracle"], workspace=home, publish=tmp_path / "published")
    for folder in (result.report.parent, tmp_path / "published"):
        assert all("'=oracle" in (folder / name).read_text() for name in ("front.csv", "confirmed.csv"))
    oracle = "=oracle recorded (1 sample)"
    rows = [row for row in result.differences if row["metric"] == "ade" and row["second"] == oracle]
    assert rows and all(row["verdict"] == "worse" and 0 < row["low"] < row["difference"] < row["high"] for row in rows)
    assert all("takes" in row["over"] for row in result.differences)
    client = mlflow_client(home)
    runs = client.search_runs([each.experiment_id for each in client.search_experiments()], "tags.kind = 'recorded'")
    assert sorted(name for run in runs for name in run.data.metrics if name in ("ade", "test/ade")) == [
        "ade",
        "test/ade",
    ]
    with pytest.raises(InputError, match="name of a sweep"):
        raymotion.evaluate("zero-velocity", tiny, name="gsps", workspace=home)
