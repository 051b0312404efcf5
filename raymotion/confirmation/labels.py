"""What a confirmed point's label must say, so that it is not taken for something else."""

from collections.abc import Mapping, Sequence
from typing import Any

from raymotion.evaluation.point import join_variants
from raymotion.methods import Recipe, Schedule
from raymotion.methods.registry import PAPER_METHODS
from raymotion.settings import assignments, changed_fields

BASELINE = "baseline"
PAPERS_WEIGHTS = "paper's weights"
BASELINE_ROLES = (BASELINE, PAPERS_WEIGHTS)
MOST_NAMED = 3
_SAME_METHOD = {*Schedule.model_fields, "precision", "compile", "sync_norm", "diversity_range"}
"""A sweep may set these fields and still be of the named method."""


def baseline_role(method: str, is_overridden: bool) -> str:
    """Name trial 0. It has the paper's weights only if there is a paper, and nothing was changed."""
    return PAPERS_WEIGHTS if method in PAPER_METHODS and not is_overridden else BASELINE


def renamed_baseline(roles: Sequence[str], method: str, is_overridden: bool) -> list[str]:
    """Correct stored roles. raymotion 0.1 called every baseline the paper's weights."""
    return [baseline_role(method, is_overridden) if role == PAPERS_WEIGHTS else role for role in roles]


def method_changes(default: Recipe, recipe: Recipe) -> dict[str, Any]:
    """Give the fields in which `recipe` is another model than the default, and not only trained for another time."""
    changes = changed_fields(default.flat(), recipe.flat())
    return {name: value for name, value in changes.items() if name.rpartition(".")[2] not in _SAME_METHOD}


def variant_of(recipe: Recipe, default: Recipe, given: Mapping[str, Any], inherited: Mapping[str, Any]) -> str:
    """Describe a recipe by its departures, all that `confirm --set` has `given`, and a few that it has `inherited`."""
    unexplained = {name: value for name, value in inherited.items() if not _is_explained(name, recipe, default)}
    notes = assignments(unexplained)
    if len(notes) > MOST_NAMED:
        notes[MOST_NAMED:] = [f"{len(notes) - MOST_NAMED} more in its recipe"]
    return join_variants(recipe.variant, *assignments(given), *notes)


def _is_explained(field: str, recipe: Recipe, default: Recipe) -> bool:
    """Tell whether the recipe's own variant already speaks of this field."""
    try:
        return recipe.replace({field: default.flat()[field]}).variant != recipe.variant
    except ValueError:  # The default value does not fit the other changes.
        return False
