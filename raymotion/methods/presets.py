"""How a default recipe is made. Four presets change the fields' own defaults, always in this order:

1. `paper`: the published recipe, where the defaults are not that already.
2. `dataset`: what the paper changes for Human3.6M, or for HumanEva-I, whose values all other data takes.
3. `budget`: the model's size and schedule.
4. `fit to the data`: length scales, and whatever this data does not allow.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

from raymotion.data.corpus import MotionSpec
from raymotion.methods.base import Method, R
from raymotion.methods.recipe import Budget
from raymotion.settings import flatten

Changes = Mapping[str, Any]
"""New values by field. A group of fields is a dotted name, or a nested mapping."""

SMALL_MATRICES = {"precision": "fp32", "compile": "never"}
"""For a long stage of many small products, whose time goes on calling them."""
HUMANEVA_NEIGHBOURS = {"neighbours": {"stride": 15, "min_gap": 0.01}}
"""GSPS's rule for HumanEva-I. The fields' defaults are its rule for Human3.6M."""
NEIGHBOUR_CHANCE = 0.2
"""A VAE that trains for as long as `standard` does collapses unless some windows take a neighbour's future."""


@dataclass(frozen=True)
class ByDataSize:
    """A budget's value that runs from `small`, for a minute of motion, to `large`, for hours."""

    small: float
    large: float
    times: float = 1
    """What it is multiplied by, once it is rounded to a whole number or to two decimals."""

    def value(self, spec: MotionSpec, whole: bool) -> float:
        between = round(self.small + (self.large - self.small) * data_size(spec), 2)
        return round(between) * self.times if whole else scaled(between, self.times)


@dataclass(frozen=True, kw_only=True)
class Presets(Generic[R]):
    recipe_class: type[R]
    paper: Changes = field(default_factory=dict)
    h36m: Changes = field(default_factory=dict)
    humaneva: Changes = field(default_factory=dict)
    budgets: Mapping[Budget, Changes] = field(default_factory=dict)
    fit: Callable[[R, MotionSpec], Changes] | None = None

    def recipe(self, budget: Budget, spec: MotionSpec) -> R:
        *_, (_, last) = self.steps(budget, spec)
        return last

    def steps(self, budget: Budget, spec: MotionSpec) -> Iterator[tuple[str, R]]:
        """Yield each preset's name, and the recipe after it."""
        recipe = self.recipe_class()
        yield "default", recipe

        recipe = recipe.replace(self.paper)
        yield "paper", recipe

        recipe = recipe.replace(self.h36m if spec.benchmark == "h36m" else self.humaneva)
        yield "dataset", recipe

        recipe = recipe.replace(_sized(self.budgets.get(budget, {}), recipe.flat(), spec))
        yield "budget", recipe

        recipe = recipe.replace(_without_unusable_turns(recipe.flat(), spec))
        if self.fit:
            recipe = recipe.replace(self.fit(recipe, spec))
        yield "fit to the data", recipe


class PresetMethod(Method[R]):
    """A method whose default recipe comes from `presets`."""

    presets: ClassVar[Presets[Any]]

    @classmethod
    def default_recipe(cls, budget: Budget, spec: MotionSpec) -> R:
        return cls.presets.recipe(budget, spec)


def data_size(spec: MotionSpec) -> float:
    """Rate the amount of training data, on a log scale: 0 for HumanEva-I's minute, and 1 for Human3.6M's two hours."""
    seconds = spec.training_seconds or (7200 if spec.benchmark == "h36m" else 60)
    size = round(math.log(seconds / 70) / math.log(100), 1)
    return min(1.0, max(0.0, size))


def scaled(value: float, factor: float) -> float:
    """Multiply a length scale, to three digits, which keeps recipes readable."""
    return float(f"{value * factor:.3g}")


def penalty_slack(spec: MotionSpec) -> float:
    """Choose the slack of the pose penalty. More varied data lies further from its cluster centres."""
    return scaled(0.15 + 0.1 * data_size(spec), spec.scales.pose)


def _sized(changes: Changes, current: Mapping[str, Any], spec: MotionSpec) -> Changes:
    values = flatten(changes)
    for name, value in values.items():
        if isinstance(value, ByDataSize):
            values[name] = value.value(spec, whole=isinstance(current[name], int))
    return values


def _without_unusable_turns(current: Mapping[str, Any], spec: MotionSpec) -> Changes:
    """Turn no windows of 2D data, or of a benchmark of rotations, which has had its heading removed already."""
    changes: dict[str, Any] = {}
    if not spec.rooted or spec.predicts_rotations:
        changes = {name: 0.0 for name in current if name.rpartition(".")[2] == "rotation"}
    if not spec.has_heading or spec.predicts_rotations:
        changes["canonical_heading"] = False
    return changes
