"""The APD that a sweep aims at."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from raymotion.data.corpus import Corpus, MotionSpec
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.methods import Recipe
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.results.papers import lonely_share, own_paper
from raymotion.search.space import AUTO, SearchSpace
from raymotion.training.controls import diversity_weights
from raymotion.training.predictor import predictor_of
from raymotion.training.probe import THOROUGH_WINDOWS

TEST_MARGIN = 0.05
"""A model's APD on new histories is a few percent under that on the histories which it has trained on."""


class Target(NamedTuple):
    apd: float
    origin: str


def steered_weights(method: str, recipe: Recipe, spec: MotionSpec) -> dict[str, float]:
    return diversity_weights(build_method(method, recipe.replace({"min_apd": None}), spec, seed=0))


def follows_a_target(method: str, recipe: Recipe, spec: MotionSpec) -> bool:
    """Tell whether each run can be brought to an APD: by steering, or by its diversity setting."""
    return bool(recipe.diversity_range or steered_weights(method, recipe, spec))


def aimed_at(target: Target | None, method: str, recipe: Recipe, spec: MotionSpec) -> Recipe:
    """Give every run the target. A method that cannot follow one gets none, and is searched for it."""
    return recipe.replace({"min_apd": target.apd if target and follows_a_target(method, recipe, spec) else None})


def given_target(min_apd: float, stored: Target | None, recipe: Recipe) -> Target | None:
    """Check `--min-apd`, and make its target. 0 is none, and a stored target of that APD keeps its origin."""
    recipe.replace({"min_apd": min_apd or None}, "--min-apd")
    if stored and stored.apd == min_apd:
        return stored
    return Target(float(min_apd), "from --min-apd") if min_apd else None


def target_of_space(
    space: SearchSpace,
    method: str,
    recipe: Recipe,
    changes: Mapping[str, Any],
    corpus: Corpus,
    samples: int,
    protocol: str,
) -> Target | None:
    """Give the space's target. `auto` is none if the method cannot follow one, or if `changes` fix its weights."""
    if space.min_apd != AUTO:
        return Target(space.min_apd, "from the search space") if space.min_apd else None
    unchanged = recipe.replace(space.recipe)
    changed = unchanged.replace(changes)
    is_fixed = steered_weights(method, changed, corpus.spec) != steered_weights(method, unchanged, corpus.spec)
    if samples < 2 or (is_fixed and not changed.diversity_range) or not follows_a_target(method, changed, corpus.spec):
        return None
    return _of_paper(method, corpus, samples, protocol) or _of_nearest_neighbour(corpus, samples, protocol)


def _of_paper(method: str, corpus: Corpus, samples: int, protocol: str) -> Target | None:
    paper = own_paper(method, corpus, samples)
    apd = paper and paper.scores(corpus.spec.benchmark).get("apd")
    if not (paper and apd):
        return None
    theirs = paper.protocol or "dlow"
    # A protocol that divides by windows which it does not score lowers APD by their share.
    lowered = PROTOCOLS[theirs].divides_by_all and theirs != protocol
    target = apd * (1 + TEST_MARGIN) / (1 - lowered * lonely_share(corpus))
    origin = f"{paper.name}'s published {apd:g} under the {theirs} protocol, and {TEST_MARGIN:.0%} to spare on test"
    return Target(float(f"{target:.3g}"), origin)


def _of_nearest_neighbour(corpus: Corpus, samples: int, protocol: str) -> Target | None:
    name = "nearest-neighbour"
    nearest = build_method(name, make_recipe(name, "quick", corpus.spec), corpus.spec, seed=0)
    nearest.fit(corpus, "train")
    validation = Evaluator(corpus, "validation", PROTOCOLS[protocol])
    apd = validation.plain(THOROUGH_WINDOWS).score(predictor_of(nearest, samples), ["apd"]).metrics["apd"]
    return Target(float(f"{apd * validation.protocol_factor:.3g}"), "the nearest neighbour's") if apd > 0 else None
