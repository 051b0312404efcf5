"""A seed that failed, or broke a bound, is never hidden in a mean or left out of a choice."""

import csv
import json
import shutil
from dataclasses import replace

import pytest
import torch

import raymotion
from raymotion import RunError
from raymotion.results.choice import Goal, recommend
from raymotion.results.pareto import Bounds
from tests.support.commands import PROJECT
from tests.support.records import scored_trial
from tests.support.toy import Toy
from tests.support.training import in_this_process

BOUNDED = Goal(constraints={"limb_stretch": Bounds(max=10)})


class Fickle(Toy):
    """Seed 1 collapses, and seed 2 diverges."""

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.register_buffer("seed", torch.tensor(torch.initial_seed() % 3))

    def loss(self, batch):
        return {"error": super().loss(batch)["error"] / (self.seed != 2)}

    def sample(self, history, k):
        futures = super().sample(history, k)
        return futures[:, :1].expand_as(futures) if self.seed == 1 else futures


@pytest.mark.slow
def test_every_table_counts_the_failed_seeds_and_says_why(tiny, workspace, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    name = f"{__name__}:Fickle"
    sweep = raymotion.run_sweep(name, tiny, trials=1, samples=4, name="fickle", workspace=workspace)
    with pytest.raises(RunError, match="1 of 3 runs failed"):
        raymotion.confirm("fickle", picks=[0], workspace=workspace)
    report = raymotion.compare(["fickle"], publish=tmp_path / "published", workspace=workspace).report
    raymotion.write_paper(["fickle"], tmp_path / "paper", workspace=workspace)
    note = "2 of 3 seeds failed: seed 1 collapsed; seed 2 diverged and has no scores"
    for file in (
        sweep.folder / "confirmed.tex",
        report,
        tmp_path / "published/confirmed.md",
        tmp_path / "paper/main.md",
    ):
        assert note in file.read_text(), file
    row, *_ = csv.DictReader((tmp_path / "published" / "confirmed.csv").read_text().splitlines())
    assert (row["seeds"], row["failed_seeds"]) == ("2", "2")

    runs = [raymotion.train(name, tiny, seed=seed, full=True, workspace=workspace).model.parent for seed in (0, 1)]
    assert (
        "1 of 2 seeds failed: seed 1 collapsed"
        in raymotion.write_paper(runs, tmp_path / "runs", workspace=workspace).main
    )
    (point,) = raymotion.scale(name, tiny, kind="width", values=[2], seeds=2, workspace=workspace).points
    assert point["note"] == "1 of 2 seeds failed: seed 1 collapsed"


@pytest.mark.slow
def test_a_confirmed_point_says_that_it_breaks_a_bound_and_has_a_row_without_any_seed(tiny, workspace, monkeypatch):
    in_this_process(monkeypatch)
    sweep = raymotion.run_sweep("tests.support.toy:Toy", tiny, trials=1, samples=4, name="bound", workspace=workspace)
    options = {"picks": [0], "seeds": 1, "workspace": workspace}
    (point,) = raymotion.confirm("bound", changes={"drift": 0.5}, **options).points
    assert f"limb_stretch {point.metrics['limb_stretch']:.4g} is beyond its bound of 10" in point.title
    with pytest.raises(RunError):
        raymotion.confirm("bound", changes={"fault": "nan"}, **options)
    assert "1 of 1 seed failed: seed 0 diverged" in (sweep.folder / "confirmed.md").read_text()


def test_a_spread_that_only_a_collapse_explains_is_marked_in_an_earlier_published_folder(tmp_path):
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v5", tmp_path / "workspace")
    body = json.loads((file := home / "published" / "sweeps" / "example.json").read_text())
    for point in body["confirmed"]:
        point["seeds"] = [0, 1, 2]
        point["by_protocol"]["dlow"]["apd"] = [0.96, 0.83]
    file.write_text(json.dumps(body))
    raymotion.compare(["halved"], publish=home / "published", workspace=home)
    assert "1 or more of 3 seeds probably collapsed" in (home / "published" / "confirmed.md").read_text()


def trial(number, ade, *further, apd=2.0, stretch=5):
    """Each further seed is its changed scores, or None if it failed."""
    first = {"apd": apd, "ade": ade, "pose_outliers": 0, "limb_stretch": stretch}
    repeats = {str(n): [] if own is None else [{"metrics": first | own}] for n, own in enumerate(further, 1)}
    return scored_trial(number, "complete", {}, first, repeats=repeats)


@pytest.mark.parametrize(
    ("seed", "problem"),
    [
        ({"limb_stretch": 12.97}, "limb_stretch 12.97 is beyond its bound of 10 in 1 of 3 seeds"),
        ({"limb_stretch": 40}, "limb_stretch 40 is beyond its bound of 10 in 1 of 3 seeds"),
        ({"apd": 0.001}, "1 of 3 seeds failed: seed 2 collapsed"),
        (None, "1 of 3 seeds failed: seed 2 gave no scores"),
    ],
)
def test_a_finalist_is_judged_by_all_its_seeds(seed, problem):
    flawed = trial(1, 0.2, {}, seed)
    chosen = recommend([flawed, trial(2, 0.25, {}, {})], BOUNDED)
    assert chosen.point.trial == 2 and f"#1 was passed over: {problem}" in chosen.reason
    alone = recommend([flawed], BOUNDED)
    assert problem in alone.reason and len(alone.point.seeds) == (2 if seed is None else 3)


def test_a_dominated_point_is_not_recommended():
    without_margin = trial(1, 0.2, apd=3, stretch=9.8)
    assert recommend([without_margin, trial(2, 0.25)], BOUNDED).point.trial == 1
    finalist = trial(2, 0.25, {}, {})
    assert recommend([without_margin, finalist], replace(BOUNDED, finalists=1)).point.trial == 1


@pytest.mark.slow
def test_the_sweep_list_and_confirm_all_follow_the_spaces_objectives(cli, tiny, workspace, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    space = "objectives: {apd: max}\nconstraints:\nnatural: false\nsampler: grid\nparameters: {spread: [0.02, 0.2]}"
    (tmp_path / "space.yaml").write_text(space)
    options = {"space": tmp_path / "space.yaml", "samples": 4, "name": "diverse", "workspace": workspace}
    sweep = raymotion.run_sweep("tests.support.toy:Toy", tiny, **options)
    assert (
        sweep.by_number[sweep.recommended["trial"]].params == {"spread": 0.2}
        and "ADE" not in sweep.recommended["reason"]
    )
    assert cli("status", "diverse", "--json").json["best"]["trial"] == sweep.recommended["trial"]
    points = raymotion.confirm("diverse", seeds=1, baseline=False, workspace=workspace).points
    assert [point.trial for point in points] == [sweep.recommended["trial"]]
