"""Widen a range at an end where the best trials lie."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution

from raymotion.errors import InputError
from raymotion.methods import Recipe

LEADERS = 3
EDGE = 0.1
"""The share of a range at each end that counts as that end."""
GROWTH = 0.5
"""Of the range's width. An end moves once."""


def widened(
    ranges: Mapping[str, BaseDistribution], best_first: Sequence[Mapping[str, Any]], recipe: Recipe
) -> dict[str, BaseDistribution]:
    """Move each end that has the best trial and most of the next, if the recipe allows.

    Whole numbers are left alone, because they are mostly sizes, which a sweep's time depends on.
    """
    found = dict(ranges)
    for name, values in ranges.items():
        leaders = [params.get(name) for params in best_first[:LEADERS]]
        if not isinstance(values, FloatDistribution) or values.step or values.single() or None in leaders:
            continue
        if values.log and not all(leaders):
            continue
        scale, unscale = (math.log, math.exp) if values.log else (float, float)
        ends = [scale(values.low), scale(values.high)]
        width = ends[1] - ends[0]
        bounds = [values.low, values.high]
        for side, outwards in enumerate((-1, 1)):
            at_end = [outwards * (scale(own) - ends[side]) > -EDGE * width for own in leaders if own is not None]
            further = float(f"{unscale(ends[side] + outwards * GROWTH * width):.3g}")
            if at_end and at_end[0] and 2 * sum(at_end) > LEADERS and accepts(recipe, {name: further}):
                bounds[side] = further
        found[name] = FloatDistribution(bounds[0], bounds[1], values.log)
    return found


def accepts(recipe: Recipe, changes: Mapping[str, Any]) -> bool:
    try:
        recipe.replace(changes)
    except InputError:
        return False
    return True
