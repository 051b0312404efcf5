"""A recipe as a YAML file, which `confirm` writes and `train --recipe` reads."""

from pathlib import Path
from typing import Any

from raymotion.data.corpus import MotionSpec
from raymotion.errors import InputError
from raymotion.methods.recipe import Recipe
from raymotion.methods.registry import make_recipe, stored_recipe
from raymotion.settings import Settings
from raymotion.storage.formats import RECIPE
from raymotion.storage.migrations import Context
from raymotion.storage.text import read_yaml, yaml_text


class RecipeFile(Settings):
    version: int = 1
    method: str
    budget: str = "quick"
    whole: bool = False
    """Whether `recipe` was written with every field. Otherwise the budget supplies what it leaves out."""
    recipe: dict[str, Any]

    def recipe_for(self, spec: MotionSpec, origin: str) -> Recipe:
        default = make_recipe(self.method, self.budget, spec)
        fields = RECIPE.upgraded({"recipe": self.recipe}, self.version, origin, Context(recipe=default.flat()))[
            "recipe"
        ]
        made = default.replace(fields, origin)
        return stored_recipe(self.method, spec, fields, origin) if self.whole else made


def recipe_text(method: str, budget: str, recipe: Recipe) -> str:
    fields = recipe.model_dump(mode="json")
    content = RecipeFile(version=RECIPE.version, method=method, budget=budget, whole=True, recipe=fields)
    return yaml_text(content.model_dump())


def read_recipe(path: Path) -> RecipeFile:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a recipe file. It needs `method:` and `recipe:`, as `confirm` writes them.")
    return RecipeFile.parse(content, str(path))
