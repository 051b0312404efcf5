from raymotion.methods import Recipe
from raymotion.methods.gsps import Gsps
from raymotion.methods.registry import traced_recipe
from tests.support.recipes import SPECS


class Longer(Gsps):
    @classmethod
    def default_recipe(cls, budget, spec) -> Recipe:
        return super().default_recipe(budget, spec).replace({"epochs": 77})


def test_each_value_names_the_last_step_that_changed_it():
    overrides = {"search space": {"diversity_range": [1, 2], "k": 3}, "--set": {"k": 6}}
    recipe, origins = traced_recipe("gsps", "standard", SPECS["own takes"], overrides)
    expected = {
        "weights.limb": "default",
        "pooled_angles": "paper",
        "weights.diversity_lower": "dataset",
        "epochs": "budget",
        "alpha_lower": "fit to the data",
        "diversity_range": "search space",
        "k": "--set",
    }
    assert {field: origins[field] for field in expected} == expected
    assert recipe.k == 6 and origins.keys() == recipe.flat().keys()


def test_what_an_outside_method_chooses_is_not_credited_to_a_preset():
    _, origins = traced_recipe(f"{__name__}:Longer", "quick", SPECS["h36m"], {})
    assert (origins["epochs"], origins["width"]) == ("default_recipe", "budget")


def test_the_command_prints_the_origins(cli, tiny_folder):
    command = "recipe", "dlow", "--data", tiny_folder, "--space", "default", "--set", "k=7"
    assert "[search space]" in cli(*command).out
    assert cli(*command, "--json", "--origins").json["k"] == {"value": 7, "origin": "--set"}
