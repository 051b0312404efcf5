"""Find a method by its name or as `package.module:Class`, and make its recipes."""

import importlib
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from raymotion.data.corpus import MotionSpec
from raymotion.errors import USER_PACKAGES, InputError, summary, unknown, user_frame
from raymotion.methods.base import Method
from raymotion.methods.presets import Changes, PresetMethod
from raymotion.methods.recipe import Recipe, checked_budget
from raymotion.provenance.code import Code
from raymotion.settings import flatten, unflatten

METHODS = {
    "gsps": "raymotion.methods.gsps:Gsps",
    "dlow": "raymotion.methods.dlow:Dlow",
    "divsamp": "raymotion.methods.divsamp:Divsamp",
    "hit-dvae": "raymotion.methods.hit_dvae.method:HitDvae",
    "lcp-vae": "raymotion.methods.lcp_vae:LcpVae",
    "anchors": "raymotion.methods.anchors:Anchors",
    "diffusion": "raymotion.methods.diffusion:Diffusion",
    "cvae": "raymotion.methods.cvae:Cvae",
    "best-of-many": "raymotion.methods.cvae:BestOfMany",
    "nearest-neighbour": "raymotion.methods.nearest_neighbour:NearestNeighbour",
    "zero-velocity": "raymotion.methods.zero_velocity:ZeroVelocity",
}
DISPLAY_NAMES = {
    "gsps": "GSPS",
    "dlow": "DLow",
    "divsamp": "DivSamp",
    "hit-dvae": "HiT-DVAE",
    "lcp-vae": "LCP-VAE",
    "anchors": "Anchors",
    "diffusion": "Diffusion",
    "cvae": "CVAE",
    "best-of-many": "Best of many",
    "nearest-neighbour": "Nearest neighbour",
    "zero-velocity": "Zero velocity",
}
PAPER_METHODS = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae")
"""Their default recipes have the loss weights of their papers."""


def canonical_name(name: str) -> str:
    return name if ":" in name else name.lower().replace("_", "-").replace("neighbor", "neighbour")


def method_class(name: str) -> type[Method[Any]]:
    if ":" not in name and canonical_name(name) not in METHODS:
        raise unknown("method", name, [*METHODS, "package.module:Class"])
    module, _, attribute = METHODS.get(canonical_name(name), name).partition(":")
    if ":" in name and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # `python -m raymotion` looks there, and so must the console script.
    USER_PACKAGES.update({module.partition(".")[0]} - {"raymotion"})
    try:
        found = getattr(importlib.import_module(module), attribute)
    except Exception as error:  # Importing runs the researcher's own module, which may raise anything.
        frame = user_frame(error)
        fix = f"It failed at {frame}" if frame else "Install its package, or run from the folder that holds it"
        raise InputError(f"Cannot load the method '{name}' ({summary(error)}). {fix}.") from None
    if not (inspect.isclass(found) and issubclass(found, Method)) or inspect.isabstract(found):
        raise InputError(
            f"'{name}' is not a method. Subclass raymotion.methods.Method with default_recipe, stages and sample."
        )
    return found


def display_name_of(name: str) -> str:
    """Name a method for tables and figures."""
    kind = method_class(name)
    return DISPLAY_NAMES.get(canonical_name(name)) or vars(kind).get("display_name") or kind.__name__


def code_of(name: str) -> Code:
    """Describe the code that a method uses today."""
    method_class(name)
    return Code.of(module_of(name))


def module_of(name: str) -> str:
    return METHODS.get(canonical_name(name), name).partition(":")[0]


def outside_module(name: str) -> ModuleType | None:
    """The top-level module or package of a researcher's own method, which workers need a copy of."""
    package = name.partition(":")[0].partition(".")[0]
    return importlib.import_module(package) if ":" in name and package != "raymotion" else None


def make_recipe(name: str, budget: str, spec: MotionSpec, changes: Mapping[str, Any] | None = None) -> Recipe:
    recipe: Recipe = method_class(name).default_recipe(checked_budget(budget), spec)
    return recipe.replace(changes or {})


def stored_recipe(name: str, spec: MotionSpec, fields: Mapping[str, Any], origin: str) -> Recipe:
    """A recipe that was stored whole. A field that a later release added takes its own default, not a budget's."""
    return type(make_recipe(name, "paper", spec)).parse(unflatten(flatten(fields)), origin)


def departures_of(name: str, spec: MotionSpec, fields: Mapping[str, Any]) -> tuple[str, ...]:
    """Say how a stored recipe departs from its method. Nothing is known if the method is gone."""
    with suppress(InputError):
        return stored_recipe(name, spec, fields, name).departures
    return ()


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
