"""Find a method by its name or as `package.module:Class`, and make its recipes."""

import importlib
import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

from raymotion.data.corpus import MotionSpec
from raymotion.errors import InputError, unknown
from raymotion.methods.base import Method
from raymotion.methods.presets import Changes, PresetMethod
from raymotion.methods.recipe import Recipe, checked_budget
from raymotion.provenance.code import Code
from raymotion.provenance.references import load_reference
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
    found = load_reference(METHODS.get(canonical_name(name), name), "method")
    if not (inspect.isclass(found) and issubclass(found, Method)) or inspect.isabstract(found):
        raise InputError(
            f"'{name}' is not a method. Subclass raymotion.methods.Method with default_recipe, stages and sample."
        )
    return found


def display_name_of(name: str) -> str:
    """Name a method for tables and figures."""
    kind = method_class(name)
    return DISPLAY_NAMES.get(canonical_name(name)) or vars(kind).get("display_name") or kind.__name__


def code_of(name: str, metrics: Sequence[str] = ()) -> Code:
    """Describe the code that a method uses today, with that of the modules of some `metrics`."""
    method_class(name)
    return Code.of(module_of(name), metrics)


def module_of(name: str) -> str:
    return METHODS.get(canonical_name(name), name).partition(":")[0]


def outside_modules(*references: str) -> list[ModuleType]:
    """The top-level modules or packages of a researcher's own methods and metrics, which workers need a copy of."""
    packages = dict.fromkeys(name.partition(":")[0].partition(".")[0] for name in references if ":" in name)
    return [importlib.import_module(package) for package in packages if package != "raymotion"]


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
