"""Steps for recipe files and search spaces, and for the recipe fields in any other document."""

import math
from collections.abc import Mapping
from typing import Any

from raymotion.errors import InputError
from raymotion.settings import flatten, unflatten
from raymotion.storage.migrations import Body, Context

_AVERAGING = "averaging"
"""The EMA's lag as a share of the stage's steps. It became the `ema_decay` with the same lag."""


def recipe_2(body: Body, context: Context) -> None:
    if isinstance(body.get("recipe"), dict):
        body["recipe"] = unflatten(without_averaging(body["recipe"], context.recipe))


def space_5(body: Body, context: Context) -> None:
    if str(body.get("sampler")).lower() == "optuna-gp":
        body["sampler"] = "gp"
    recipe = dict(context.recipe)
    if isinstance(body.get("recipe"), dict):
        recipe |= flatten(body["recipe"])
        body["recipe"] = without_averaging(body["recipe"], recipe)
    parameters = body.get("parameters")
    for name in list(filter(_is_averaging, parameters if isinstance(parameters, dict) else ())):
        if _renamed(name) in body["parameters"]:
            raise InputError(
                f"The search space has both {name} and {_renamed(name)}, which no recipe accepts. Keep one."
            )
        old = body["parameters"].pop(name)
        old = {"choices": old} if isinstance(old, list) else old
        unit = recipe.get(name, 0.0) if old.pop("relative", False) else 1
        ends = {end: _decay(name, unit * old[end], recipe) for end in ("low", "high", "start") if old.get(end)}
        choices = {"choices": [_decay(name, unit * share, recipe) for share in old.get("choices") or ()] or None}
        body["parameters"][_renamed(name)] = old | ends | choices


def without_averaging(fields: Mapping[str, Any], recipe: Mapping[str, Any]) -> Body:
    """Give some fields of `recipe`, flat, with each `averaging` as an `ema_decay`."""
    flat = flatten(fields)
    whole = {**recipe, **flat}
    for name in list(filter(_is_averaging, flat)):
        share = flat.pop(name)
        if share or _renamed(name) not in flat:
            flat[_renamed(name)] = _decay(name, share, whole)
    return flat


def ranges_without_averaging(ranges: Body, recipe: Mapping[str, Any]) -> None:
    """Do the same to the ranges in a sweep's identity."""
    for name in list(filter(_is_averaging, ranges)):
        old = ranges.pop(name)
        ranges[_renamed(name)] = old | {"values": [_decay(name, share, recipe) for share in old["values"]]}


def _is_averaging(name: object) -> bool:
    return str(name).rpartition(".")[2] == _AVERAGING


def _renamed(name: str) -> str:
    return name.removesuffix(_AVERAGING) + "ema_decay"


def _decay(name: str, share: float, recipe: Mapping[str, Any]) -> float:
    if not share:
        return 0.0
    stage = name.removesuffix(_AVERAGING)
    windows_per_step = recipe[f"{stage}batch_size"] * recipe.get(f"{stage}accumulate", 1)
    lag = share * recipe[f"{stage}epochs"] * math.ceil(recipe[f"{stage}samples_per_epoch"] / windows_per_step)
    return float(f"{lag / (1 + lag):.8g}")
