"""Where each value of a recipe came from."""

from collections.abc import Mapping

from raymotion.data.corpus import MotionSpec
from raymotion.methods.presets import Changes, PresetMethod
from raymotion.methods.recipe import Recipe, checked_budget
from raymotion.methods.registry import make_recipe, method_class


def traced_recipe(
    method: str, budget: str, spec: MotionSpec, overrides: Mapping[str, Changes]
) -> tuple[Recipe, dict[str, str]]:
    """Make a recipe, and name the step that last changed each field. `overrides` come after the presets, by name."""
    kind = method_class(method)
    recipe = make_recipe(method, budget, spec)
    steps = [("default", recipe.field_defaults())]
    if issubclass(kind, PresetMethod):
        steps += [(name, after.flat()) for name, after in kind.presets.steps(checked_budget(budget), spec)]
    steps.append(("default_recipe", recipe.flat()))  # An outside method's own choices.
    for name, changes in overrides.items():
        recipe = recipe.replace(changes, name)
        steps.append((name, recipe.flat()))

    origins: dict[str, str] = {}
    before: dict[str, object] = {}
    for name, values in steps:
        origins |= {field: name for field, value in values.items() if field not in before or before[field] != value}
        before = values
    return recipe, {field: origins[field] for field in before}
