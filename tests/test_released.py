"""A program that follows a release's user docs keeps working."""

import json
import pkgutil

import pytest

import raymotion
from raymotion.methods.registry import stored_recipe
from raymotion.storage.migrations.recipes import without_averaging
from tests.support import recipes, surface
from tests.support.training import train_in

SEEDED_RUNS = json.loads((surface.RELEASED / "losses.json").read_text())


def missing(part, facts):
    return sorted(set((surface.RELEASED / f"{part}.txt").read_text().splitlines()) - set(facts))


def test_exports_keep_their_arguments_and_defaults():
    assert missing("python", surface.python_api()) == []


def test_commands_keep_their_flags_and_defaults():
    assert missing("flags", surface.command_line()) == []


@pytest.mark.slow
def test_results_keep_their_json_keys_and_attributes(tmp_path):
    assert missing("results", surface.results(tmp_path)) == []


@pytest.mark.parametrize("name", SEEDED_RUNS)
def test_a_stored_recipe_and_seed_give_the_same_losses(name, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    recipe = stored_recipe(name, tiny.spec, without_averaging(SEEDED_RUNS[name]["recipe"], {}), name)
    curves = train_in(tmp_path, name, recipe, tiny, tmp_path).curves
    for stage, expected in SEEDED_RUNS[name]["curves"].items():
        for found, losses in zip(curves[stage], expected, strict=True):
            assert {term: found[term] for term in losses} == pytest.approx(losses, rel=2e-3, abs=1e-5)


def test_default_recipes_are_the_recorded_ones():
    today = recipes.default_recipes()
    for name, recorded in recipes.recorded_recipes().items():
        recorded = without_averaging(recorded, {})
        assert {field: today[name][field] for field in recorded} == recorded, name


def test_no_subpackage_hides_an_export():
    assert not set(raymotion.__all__) & {module.name for module in pkgutil.iter_modules(raymotion.__path__)}
