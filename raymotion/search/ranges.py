"""Optuna's distributions, as the ranges of recipe fields."""

import json
import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from raymotion.settings import is_number

_LIST = "list "
"""Optuna's choices cannot be lists, so it gets those as JSON after this."""


def encoded(value: Any) -> Any:
    return _LIST + json.dumps(value) if isinstance(value, list) else value


def decoded(value: Any) -> Any:
    return json.loads(value.removeprefix(_LIST)) if isinstance(value, str) and value.startswith(f"{_LIST}[") else value


def extremes(values: BaseDistribution) -> list[Any]:
    """Give a range's ends, or all choices."""
    if isinstance(values, CategoricalDistribution):
        return list(map(decoded, values.choices))
    assert isinstance(values, FloatDistribution | IntDistribution)
    return [values.low, values.high]


def grid_values(values: BaseDistribution) -> list[Any]:
    """Give all choices, or every step of a range."""
    if isinstance(values, FloatDistribution | IntDistribution) and values.step:
        steps = round((values.high - values.low) / values.step)
        return [nearest(values, values.low + count * values.step) for count in range(steps + 1)]
    return extremes(values)


def nearest(values: BaseDistribution, own: Any) -> Any:
    """Give the value of a distribution that is nearest to `own`."""
    if isinstance(values, CategoricalDistribution):
        if encoded(own) in values.choices:
            return own
        if is_number(own) and all(map(is_number, values.choices)):
            return min(values.choices, key=lambda choice: abs(choice - own))
        return decoded(values.choices[0])
    assert isinstance(values, FloatDistribution | IntDistribution)
    within = values.high if own is None else min(max(own, values.low), values.high)
    if not values.step:
        return within
    stepped = values.low + round((within - values.low) / values.step) * values.step
    return stepped if isinstance(values, IntDistribution) else float(f"{stepped:.12g}")


def around(values: BaseDistribution, start: float) -> BaseDistribution:
    """Narrow a range to a quarter of its width on each side of `start`."""
    assert isinstance(values, FloatDistribution | IntDistribution)
    if values.step and not (isinstance(values, IntDistribution) and values.step == 1):
        return values
    if values.log:
        factor = (values.high / values.low) ** 0.25
        low, high = start / factor, start * factor
    else:
        low, high = start - (values.high - values.low) / 4, start + (values.high - values.low) / 4
    low, high = max(low, values.low), min(high, values.high)
    if isinstance(values, IntDistribution):
        return IntDistribution(math.floor(low), math.ceil(high), values.log)
    return FloatDistribution(low, high, values.log)
