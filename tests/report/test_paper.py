import csv
import shutil

import av
import pytest

import raymotion
from raymotion.methods import Paper
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.paper.tables import Setting, main_table
from raymotion.results.point import Point
from tests.support.commands import PROJECT


def test_the_main_table_has_arrows_the_best_in_bold_and_marks_for_what_does_not_compare(humaneva):
    ours = Row("Mine", score=Point({"apd": 9.0, "ade": 0.25, "pose_outliers": 40.0}, spread={"ade": 0.01}))
    theirs = Paper("Theirs", "gsps", humaneva={"apd": 5.0, "ade": 0.2})
    made = main_table([ours], [theirs], ["apd", "ade"], Setting(humaneva, "dlow", 50), "50% & more.")
    latex = made.table.latex(made.caption, "tab:x")
    assert r"Method & APD $\uparrow$ & ADE $\downarrow$ \\" in latex and r"\label{tab:x}" in latex
    assert r"Theirs (paper)\ddag{} & 5.000 & \textbf{0.200} \\" in latex
    assert r"Mine\dag{} & \textbf{9.000} & 0.250 $\pm$ 0.010 \\" in latex
    assert r"\caption{50\% \& more." in latex and "unnatural" in latex and "another protocol" in latex


@pytest.mark.slow
def test_stored_work_gives_its_confirmed_scores_and_the_users_files_stay(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v5", tmp_path / "workspace")
    names, out = ["example", "zero-velocity"], tmp_path / "paper"
    raymotion.write_paper(names, out, columns=["ade", "mpjpe"], workspace=home)
    with (out / "main.csv").open(encoding="utf-8") as file:
        still, *rows = csv.DictReader(file)
    confirmed = raymotion.compare(["example"], workspace=home).report.with_name("confirmed.csv")
    with confirmed.open(encoding="utf-8") as file:
        expected = [float(row["ade"]) for row in csv.DictReader(file) if row["roles"] and row["protocol"] == "dlow"]
    assert still["Method"] == "Zero velocity"
    assert [float(row["ADE ↓"]) for row in rows] == pytest.approx(expected, rel=1e-4)
    with av.open(str(out / "figure.mp4")) as video:
        frames = [frame.to_ndarray() for frame in video.decode(video=0)]
    assert len(frames) > 30 and (frames[0] != frames[-1]).any()

    of_a_run = raymotion.write_paper([home / "runs" / "example"], tmp_path / "run", columns=["ade"], workspace=home)
    alone = raymotion.evaluate(home / "runs" / "example", metrics=["ade"], workspace=home)
    assert f"| {alone.metrics['ade']:.3f} |" in of_a_run.main

    (out / "main.tex").write_text("mine")
    with pytest.raises(raymotion.InputError, match=r"main\.tex"):
        raymotion.write_paper(names, out, columns=["ade", "mpjpe"], workspace=home)
    with pytest.raises(raymotion.InputError, match="confirm"):
        raymotion.write_paper(["halved"], out, workspace=home)


@pytest.mark.slow
def test_the_nearest_neighbour_has_the_same_data_as_a_confirmed_model(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v5", tmp_path / "workspace")
    raymotion.write_paper(["example", "nearest-neighbour"], tmp_path / "paper", columns=["apd"], workspace=home)
    with (tmp_path / "paper" / "main.csv").open(encoding="utf-8") as file:
        baseline, *_ = csv.DictReader(file)
    data = raymotion.load(home / "runs" / "example").provenance.fingerprint
    run = raymotion.train("nearest-neighbour", data, full=True, workspace=home)
    samples = raymotion.compare(["example"], workspace=home).sweeps[0].samples
    options = {"metrics": ["apd"], "samples": samples, "workspace": home}
    of_both_splits = raymotion.evaluate(run.model, **options).metrics["apd"]
    by_name = raymotion.evaluate("nearest-neighbour", data, **options).metrics["apd"]
    assert float(baseline["APD ↑"]) == pytest.approx(of_both_splits, rel=1e-4)
    assert by_name == pytest.approx(of_both_splits, rel=1e-4)
