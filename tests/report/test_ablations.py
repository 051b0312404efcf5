"""The shipped ablations, and the figures that `paper` draws of a grid and of models."""

import pytest

import raymotion
from raymotion.search.plan import Plan
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT
from tests.support.training import in_this_process

SHIPPED = sorted(path for path in (PROJECT / "search_spaces").glob("*/*.yaml") if path.parent.name != "wide")
SMALL = {"epochs": 2, "samples_per_epoch": 64, "cvae.epochs": 1, "cvae.samples_per_epoch": 128}


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_shipped_ablation_is_an_unsteered_grid_of_valid_recipes_with_several_seeds(path, tiny, tmp_path):
    options = {"budget": "quick", "changes": {}, "name": None, "seed": 0, "samples": 5}
    plan = Plan.make(path.stem, tiny, Workspace.at(tmp_path), space=path.parent.relative_to(path.parents[1]), **options)
    recipes = [plan.recipe.replace(params).flat() for params in plan.grid]
    assert plan.is_ablation and plan.target is None and plan.space.seeds == 3
    assert recipes[0] == plan.recipe.flat() and len({str(recipe) for recipe in recipes}) == len(recipes) > 1


@pytest.mark.slow
def test_a_grid_is_drawn_as_its_means_with_error_bars(tiny, workspace, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    sweep = raymotion.run_sweep("dlow", tiny, space="beta", changes=SMALL, samples=4, name="beta", workspace=workspace)
    apd, ade = sweep.plot().axes
    assert apd.get_xlabel().startswith("β") and (apd.get_ylabel(), ade.get_ylabel()) == ("APD ↑", "ADE ↓")
    line, _, (bars,) = ade.containers[0]
    trials = sorted(sweep.trials, key=lambda trial: trial.params["weights.kl"])
    seeds = [[trial.metrics["ade"], *(own[0].metrics["ade"] for own in trial.repeats.values())] for trial in trials]
    assert list(line.get_xdata()) == pytest.approx([0.01, 0.1, 1, 10, 100])
    assert list(line.get_ydata()) == pytest.approx([sum(own) / 3 for own in seeds])
    assert all(low < high for (_, low), (_, high) in bars.get_segments())
    written = {file.name for file in raymotion.write_paper(["beta"], tmp_path, curves=True, workspace=workspace).files}
    assert {"ablation-beta.pdf", "ablation-beta-curves.pdf", "ablation-beta-poses.pdf"} <= written


@pytest.mark.slow
def test_each_named_figure_is_drawn_and_shown_in_the_document(tiny, workspace, tmp_path):
    run = raymotion.train("dlow", tiny, changes=SMALL, name="for figures", workspace=workspace)
    names = ["ends", "noise", "samples", "context", "latents", "angles"]
    paper = raymotion.write_paper([run], tmp_path, figures=names, workspace=workspace)
    for name in names:
        assert (tmp_path / f"{name}.pdf").stat().st_size > 3000 and f"{{{name}" in paper.document.read_text()
