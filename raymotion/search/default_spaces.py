"""The search space of a sweep that names no file: a shipped one, or one that is made from a method's own recipe."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raymotion.errors import InputError
from raymotion.methods import MotionSpec, Recipe
from raymotion.methods.registry import canonical_name, method_class
from raymotion.search.space import AUTO, DICTIONARY, Parameter, SearchSpace, Stopping, Unsteered, read_space
from raymotion.search.target import steered_weights
from raymotion.search.widening import accepts
from raymotion.training.ignored_fields import is_ignored

SHIPPED = ("wide", "beta", "alpha", "k", "losses", "noise")
"""What `--space` may name beside a file: a method's space of every hyperparameter, and its ablations."""
GivenSpace = Path | Mapping[str, Any] | None
_PACKAGE = Path(__file__).parents[1]
_NEED_POSITIONS = ("rotation", "mirror", "jitter", "pose_pull")
_FACTORS: tuple[float, ...] = (8, 2)
"""A made space varies a field by the first of these that the recipe accepts."""


def space_for(given: GivenSpace, method: str, recipe: Recipe, spec: MotionSpec) -> tuple[SearchSpace, str]:
    """Resolve `--space`: a dictionary, a file, or else a shipped space's name. Also says where the space is from."""
    if isinstance(given, Mapping):
        return read_space(given, recipe).for_data(spec), DICTIONARY
    if given is not None and (given.is_file() or str(given) not in ("default", *SHIPPED)):
        return read_space(given, recipe).for_data(spec), str(given)
    name = str(given) if str(given) in SHIPPED else ""
    if ":" in method and not name:
        return space_from_recipe(method, recipe, spec).for_data(spec), f"The default space of {method}"
    path = default_space_path(canonical_name(method), name)
    space = read_space(path, recipe).for_data(spec)
    if not spec.rooted or spec.predicts_rotations:
        usable = {name: each for name, each in space.parameters.items() if not name.endswith(_NEED_POSITIONS)}
        space = space.model_copy(update={"parameters": usable})
    return space, str(path)


def default_space_path(method: str, folder: str = "") -> Path:
    # The wheel carries the folder inside the package, and a checkout beside it.
    for root in (_PACKAGE, _PACKAGE.parent):
        path = root / "search_spaces" / folder / f"{method}.yaml"
        if path.is_file():
            return path
    roots = (_PACKAGE, _PACKAGE.parent)
    others = [
        name for name in SHIPPED if any((root / "search_spaces" / name / f"{method}.yaml").is_file() for root in roots)
    ]
    choices = f", or choose from: {', '.join(others)}" if others else ""
    raise InputError(f"'{method}' has no {folder or 'default'} search space. Give one with --space FILE{choices}.")


def space_from_recipe(method: str, recipe: Recipe, spec: MotionSpec) -> SearchSpace:
    """Search the learning rate, `k`, and every positive real number that the method has added to its recipe."""
    parameters = {} if is_ignored("learning_rate", method, recipe, spec) else {"learning_rate": _around(4)}
    for name, value in recipe.flat().items():
        is_own = name.rpartition(".")[2] not in Recipe.model_fields
        if is_own and isinstance(value, float) and value > 0:
            factors = _FACTORS
        elif name == "k" and isinstance(value, int):
            factors = _FACTORS[1:]
        else:
            continue
        accepted = [by for by in factors if all(accepts(recipe, {name: _like(value, value * f)}) for f in (1 / by, by))]
        if accepted:
            parameters[name] = _around(accepted[0])
    if not parameters:
        raise InputError(f"{method} has no field that a sweep would know to vary. Give a search space with --space.")
    steered = steered_weights(method, recipe, spec)
    adds_range = method_class(method).handles_diversity_range and not recipe.diversity_range
    with_range: dict[str, Any] = {"diversity_range": [0.25, 4]} if adds_range else {}
    # Steering sets the size of the diversity weights, so only their ratios are left to search.
    sizes = [name for name in parameters if steered and _moves_weights(method, recipe, spec, name)][:1]
    unsteered = {name: parameters.pop(name) for name in sizes if len(parameters) > 1}
    return SearchSpace(
        recipe={} if steered else with_range,
        parameters=parameters,
        min_apd=AUTO,
        unsteered=Unsteered(recipe=with_range, parameters=unsteered),
        widen=True,
        trials=16,
        stopping=Stopping(rungs=(0.2, 0.5), keep=0.3, min_peers=2),
    )


def _like(own: float, value: float) -> float:
    return round(value) if isinstance(own, int) else value


def _around(factor: float) -> Parameter:
    return Parameter(low=1 / factor, high=factor, log=True, relative=True)


def _moves_weights(method: str, recipe: Recipe, spec: MotionSpec, name: str) -> bool:
    doubled = recipe.replace({name: 2 * recipe.flat()[name]})
    return steered_weights(method, doubled, spec) != steered_weights(method, recipe, spec)
