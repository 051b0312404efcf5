"""The one way to a method's samplers. It turns the windows, sets the place in the range, and checks the futures."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from raymotion.errors import DivergedError, InputError
from raymotion.methods.base import DEFAULT_DIVERSITY, Method
from raymotion.nn.geometry.heading import heading_turns, turned

TOLERANCE = 1e-3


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
    """Call the sampler that the options choose, and check what it gives."""
    method.diversity = checked_diversity(method, diversity)
    to_canonical, from_canonical = _turning(method, history)
    history = to_canonical(history)
    if reference is not None:
        futures = method.sample_following(history, k, to_canonical(reference), fix)
    elif fix is not None:
        futures = method.sample_fixing(history, k, fix)
    elif horizon is not None:
        futures = method.sample_until(history, k, horizon)
    elif mode:
        futures = method.predict_mode(history)
    else:
        futures = method.sample(history, k)
    shape = (len(history), 1 if mode else k, horizon or method.spec.horizon, *history.shape[2:])
    return from_canonical(_checked(futures, shape, method))


def _checked(futures: object, shape: tuple[int, ...], method: Method[Any]) -> Tensor:
    """Refuse futures that would be scored or written wrongly."""
    name = type(method).__name__
    if not isinstance(futures, Tensor):
        raise InputError(f"{name} gave a {type(futures).__name__} as its futures. Return one tensor of shape {shape}.")
    if futures.shape != shape:
        raise InputError(f"{name} gave futures of shape {tuple(futures.shape)}. Expected [B, K, T, J, ·] = {shape}.")
    futures = futures.float()
    if futures.is_meta:
        return futures

    distinct = futures if futures.stride(1) else futures[:, :1]
    if not distinct.sum().isfinite():
        raise DivergedError(f"{name} gave futures that are not finite: they hold NaN, infinity or huge values.")
    if method.uses_rotations:
        if (distinct.norm(dim=-1) - 1).abs().max() > TOLERANCE:
            raise InputError(f"{name} gave quaternions that are not of unit length. Normalise them.")
    elif method.spec.rooted:
        drift = float(distinct[..., 0, :].abs().max())
        if drift > TOLERANCE:
            raise InputError(
                f"{name} gave futures whose root moves, by up to {drift:.2g} m. Poses are relative to the root, so "
                "keep joint 0 at the origin."
            )
    return futures


def posterior_scores(method: Method[Any], history: Tensor, future: Tensor) -> dict[str, Tensor]:
    to_canonical, _ = _turning(method, history)
    return method.posterior_scores(to_canonical(history), to_canonical(future))


def _turning(method: Method[Any], history: Tensor) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
    if not method.recipe.canonical_heading:
        return (lambda motions: motions), (lambda motions: motions)
    turns = heading_turns(history[:, -1], method.spec.skeleton)
    return (lambda motions: turned(motions, turns)), (lambda motions: turned(motions, turns.mT))
