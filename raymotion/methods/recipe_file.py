"""A recipe as a YAML file, which `confirm` writes and `train --recipe` reads."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import field_validator

from raymotion.data.corpus import MotionSpec
from raymotion.errors import InputError
from raymotion.methods.recipe import Recipe
from raymotion.methods.registry import make_recipe, stored_recipe
from raymotion.settings import Settings
from raymotion.text import read_yaml

RECIPE_VERSION = 1


class RecipeFile(Settings):
    version: int = RECIPE_VERSION
    method: str
    budget: str = "quick"
    whole: bool = False
    """Whether `recipe` was written with every field. Otherwise the budget supplies what it leaves out."""
    recipe: dict[str, Any]

    def recipe_for(self, spec: MotionSpec, origin: str) -> Recipe:
        made = make_recipe(self.method, self.budget, spec).replace(self.recipe, origin)
        return stored_recipe(self.method, spec, self.recipe, origin) if self.whole else made

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if not 1 <= version <= RECIPE_VERSION:
            raise ValueError(f"this release reads recipe files up to version {RECIPE_VERSION}; upgrade raymotion")
        return version


def recipe_text(method: str, budget: str, recipe: Recipe) -> str:
    content = RecipeFile(method=method, budget=budget, whole=True, recipe=recipe.model_dump(mode="json"))
    return yaml.safe_dump(content.model_dump(), sort_keys=False, allow_unicode=True)


def read_recipe(path: Path) -> RecipeFile:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a recipe file. It needs `method:` and `recipe:`, as `confirm` writes them.")
    return RecipeFile.parse(content, str(path))
