"""The one way to a method's samplers. It turns the windows, sets the diversity, and checks the futures."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from raymotion.errors import DivergedError, InputError
from raymotion.methods.base import Choice, Method
from raymotion.nn.geometry import heading_turns, turned

TOLERANCE = 1e-3
PROBABILITY_TOLERANCE = 1e-2
MODE_SAMPLES = 50
"""A model with probabilities gives the likeliest of this many futures as its mode."""
FUTURES_AT_ONCE = 800

MOST_FRAMES = 12
"""Futures are smooth, so this many frames of each tell them apart."""
ITERATIONS = 20


def checked_diversity(method: Method[Any], diversity: float | None) -> float:
    if diversity is None:
        return method.default_diversity
    if not method.recipe.diversity_range:
        fix = "train one with --set diversity_range=[0.25,4]" if method.handles_diversity_range else "use anchors"
        raise InputError(f"This model was trained for one diversity only. Leave out --diversity, or {fix}.")
    if not 0 <= diversity <= 1:
        raise InputError(f"--diversity {diversity:g} is outside the model's range. Give a setting in it, from 0 to 1.")
    return diversity


class Sampled(NamedTuple):
    futures: Tensor
    probabilities: Tensor | None = None


def gives_probabilities(method: Method[Any]) -> bool:
    return method.has_probabilities or bool(method.recipe.draws)


def has_own_horizon(method: Method[Any]) -> bool:
    return type(method).sample_until is not Method.sample_until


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
) -> Sampled:
    """Call the sampler that the options choose, and check what it gives."""
    method.diversity = checked_diversity(method, diversity)
    to_canonical, from_canonical = _turning(method, history)
    history = to_canonical(history)
    reference = None if reference is None else to_canonical(reference)

    def draw(rows: slice, count: int) -> Sampled:
        followed = None if reference is None else reference[rows]
        return _draw(method, history[rows], count, fix, followed, horizon)

    has_own_mode = type(method).predict_mode is not Method.predict_mode and not method.recipe.draws
    if mode and (has_own_mode or not gives_probabilities(method)):
        shape = (len(history), 1, method.spec.horizon, *history.shape[2:])
        return Sampled(from_canonical(_checked(method.predict_mode(history), shape, method)))

    count = MODE_SAMPLES if mode else k
    if method.recipe.draws:
        futures, probabilities = _reduced(method, draw, len(history), count)
    else:
        futures, probabilities = draw(slice(None), count)
    if mode:
        assert probabilities is not None
        likeliest = futures[torch.arange(len(futures), device=futures.device), probabilities.argmax(1)]
        return Sampled(from_canonical(likeliest[:, None]))
    return Sampled(from_canonical(futures), probabilities)


def sample_settings(
    method: Method[Any], history: Tensor, k: int, settings: Sequence[float]
) -> tuple[Tensor, list[Choice]]:
    """Like `sample`, for the hook of that name."""
    to_canonical, from_canonical = _turning(method, history)
    pool, choices = method.sample_places(to_canonical(history), k, settings)
    shape = (len(history), pool.shape[1], method.spec.horizon, *history.shape[2:])
    return from_canonical(_checked(pool, shape, method)), choices


def _draw(
    method: Method[Any], history: Tensor, k: int, fix: str | None, reference: Tensor | None, horizon: int | None
) -> Sampled:
    frames = horizon or method.spec.horizon
    probabilities = None
    if reference is not None:
        futures = method.sample_following(history, k, reference, fix)
    elif fix is not None:
        futures = method.sample_fixing(history, k, fix)
    elif horizon is not None and (has_own_horizon(method) or not method.has_probabilities):
        futures = method.sample_until(history, k, horizon)
    elif method.has_probabilities:
        pair = method.sample_with_probabilities(history, k)
        futures, probabilities = _checked_pair(pair, (len(history), k), method)
        futures = futures if horizon is None else futures[:, :, :horizon]
    else:
        futures = method.sample(history, k)
    return Sampled(_checked(futures, (len(history), k, frames, *history.shape[2:]), method), probabilities)


def _reduced(method: Method[Any], draw: Callable[[slice, int], Sampled], histories: int, k: int) -> Sampled:
    """Draw the recipe's many futures, for one history at a time to bound the memory, and cluster them."""
    draws = method.recipe.draws or 0
    require_enough_draws(draws, k)
    futures = []
    shares = []
    for row in range(histories):
        many = draw(slice(row, row + 1), draws).futures[0]
        centres, own_shares = cluster_centres(many, k, method.uses_rotations)
        futures.append(centres)
        shares.append(own_shares)
    return Sampled(torch.stack(futures), torch.stack(shares))


def require_enough_draws(draws: int | None, k: int) -> None:
    if draws is not None and draws < k:
        raise InputError(f"k-means cannot reduce {draws} draws to {k} futures. Draw more, such as {10 * k}.")


def _checked_pair(pair: object, shape: tuple[int, int], method: Method[Any]) -> tuple[Tensor, Tensor]:
    name = type(method).__name__
    match pair:
        case (Tensor() as futures, Tensor() as probabilities) if probabilities.shape == shape:
            probabilities = probabilities.float()
        case _:
            raise InputError(
                f"{name}.sample_with_probabilities must return two tensors: the futures, and probabilities of shape "
                f"[B, K] = {shape}."
            )
    if _has_no_values(probabilities):
        return futures, probabilities
    if not probabilities.sum().isfinite():
        raise DivergedError(f"{name} gave probabilities that are not finite.")
    if probabilities.min() < 0 or (probabilities.sum(1) - 1).abs().max() > PROBABILITY_TOLERANCE:
        raise InputError(f"{name} gave probabilities that are negative or do not sum to 1. Apply a softmax.")
    return futures, probabilities


def _checked(futures: object, shape: tuple[int, ...], method: Method[Any]) -> Tensor:
    """Refuse futures that would be scored or written wrongly."""
    name = type(method).__name__
    if not isinstance(futures, Tensor):
        raise InputError(f"{name} gave a {type(futures).__name__} as its futures. Return one tensor of shape {shape}.")
    if futures.shape != shape:
        raise InputError(f"{name} gave futures of shape {tuple(futures.shape)}. Expected [B, K, T, J, ·] = {shape}.")
    futures = futures.float()
    if _has_no_values(futures):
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


def _has_no_values(tensor: Tensor) -> bool:
    return tensor.is_meta or torch.compiler.is_exporting()


def posterior_scores(method: Method[Any], history: Tensor, future: Tensor) -> dict[str, Tensor]:
    to_canonical, _ = _turning(method, history)
    return method.posterior_scores(to_canonical(history), to_canonical(future))


def latents(method: Method[Any], history: Tensor, future: Tensor) -> Tensor | None:
    to_canonical, _ = _turning(method, history)
    return method.latents(to_canonical(history), to_canonical(future))


def _turning(method: Method[Any], history: Tensor) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
    if not method.recipe.canonical_heading:
        return (lambda motions: motions), (lambda motions: motions)
    turns = heading_turns(history[:, -1], method.spec.skeleton)
    return (lambda motions: turned(motions, turns)), (lambda motions: turned(motions, turns.mT))


def cluster_centres(futures: Tensor, k: int, rotations: bool) -> tuple[Tensor, Tensor]:
    """Reduce one history's `futures [N, T, J, ·]` to `[k, T, J, ·]` and their shares `[k]`, the largest first."""
    from sklearn.cluster import KMeans

    stride = -(-futures.shape[1] // MOST_FRAMES)
    features = futures[:, stride - 1 :: stride].flatten(1).cpu().numpy()
    seed = int(torch.randint(2**31, ()))
    with warnings.catch_warnings(action="ignore"):  # There may be fewer distinct futures than clusters.
        labels = KMeans(k, n_init=1, max_iter=ITERATIONS, random_state=seed).fit_predict(features)

    members = torch.nn.functional.one_hot(torch.from_numpy(labels).long(), k).T.to(futures)
    sizes, order = members.sum(1).sort(descending=True, stable=True)
    members = members[order]
    members[sizes == 0] = members[0].clone()  # An empty cluster repeats the largest, with no probability.
    centres = (members / members.sum(1, keepdim=True) @ futures.flatten(1)).unflatten(1, futures.shape[1:])
    if rotations:
        centres = torch.nn.functional.normalize(centres, dim=-1)
    return centres, sizes / len(futures)
