"""The one way to a method's samplers. It turns windows to the canonical heading, and sets the place in the range."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from raymotion.errors import InputError
from raymotion.methods.base import DEFAULT_DIVERSITY, Method
from raymotion.nn.geometry.heading import heading_turns, turned


def checked_diversity(method: Method[Any], diversity: float | None) -> float:
    if diversity is None:
        return DEFAULT_DIVERSITY
    if not method.recipe.diversity_range:
        fix = "train one with --set diversity_range=[0.25,4]" if method.handles_diversity_range else "use anchors"
        raise InputError(f"This model was trained for one diversity only. Leave out --diversity, or {fix}.")
    if not 0 <= diversity <= 1:
        raise InputError(f"--diversity {diversity:g} is outside the model's range. Give a place in it, from 0 to 1.")
    return diversity


def sample(
    method: Method[Any],
    history: Tensor,
    k: int,
    *,
    diversity: float | None = None,
    fix: str | None = None,
    reference: Tensor | None = None,
    horizon: int | None = None,
    mode: bool = False,
) -> Tensor:
    method.diversity = checked_diversity(method, diversity)
    there, back = _turning(method, history)
    if reference is not None:
        return back(method.sample_following(there(history), k, there(reference), fix))
    if fix is not None:
        return back(method.sample_fixing(there(history), k, fix))
    if horizon is not None:
        return back(method.sample_until(there(history), k, horizon))
    return back(method.predict_mode(there(history)) if mode else method.sample(there(history), k))


def posterior_scores(method: Method[Any], history: Tensor, future: Tensor) -> dict[str, Tensor]:
    there = _turning(method, history)[0]
    return method.posterior_scores(there(history), there(future))


def _turning(method: Method[Any], history: Tensor) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
    if not method.recipe.canonical_heading:
        return (lambda motions: motions), (lambda motions: motions)
    turns = heading_turns(history[:, -1], method.spec.skeleton)
    return (lambda motions: turned(motions, turns)), (lambda motions: turned(motions, turns.mT))
