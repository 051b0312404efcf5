"""A trial that was picked for confirmation, and its `point.json`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from raymotion.confirmation.labels import BASELINE_ROLES, renamed_baseline
from raymotion.evaluation.point import join_variants
from raymotion.files import Format
from raymotion.methods.recipe_file import read_recipe
from raymotion.settings import assignments, changed_fields, flatten
from raymotion.sweep.result import SweepResult

POINT = Format("confirmed-point", 3)
CONFIRMED = "confirmed"
POINT_FILE = "point.json"
RECIPE_FILE = "recipe.yaml"
BY_NUMBER = "picked"
"""The role of a point that was picked by its number."""

Roles = dict[float | None, list[str]]
"""Why points were picked, by their place in the diversity range."""


@dataclass(frozen=True)
class Picked:
    trial: int
    roles: Roles
    budget: str
    params: dict[str, Any]
    variant: str = ""
    overrides: dict[str, Any] = field(default_factory=dict)
    """What `confirm --set` changed."""

    def dumps(self) -> str:
        every_role = [role for roles in self.roles.values() for role in roles]
        by_diversity = {str(place): roles for place, roles in self.roles.items() if place is not None}
        return POINT.dumps(vars(self) | {"roles": every_role, "roles_by_diversity": by_diversity})

    @classmethod
    def read(cls, folder: Path, sweep: SweepResult) -> Self:
        stored = POINT.read(folder / POINT_FILE)
        try:
            recipe = flatten(read_recipe(folder / RECIPE_FILE).recipe) if "overrides" not in stored else None
            by_diversity = stored.pop("roles_by_diversity", {})
            # Format version 2 put a model without a range at the middle of one.
            if by_diversity and (recipe is None or recipe.get("diversity_range")):
                stored["roles"] = {float(place): roles for place, roles in by_diversity.items()}
            else:
                stored["roles"] = {None: stored["roles"]}
            if "variant" not in stored:
                stored["variant"] = sweep.by_number[stored["trial"]].variant
            picked = cls(**stored)
            return picked if recipe is None else picked._with_overrides_in(recipe, sweep)
        except (KeyError, TypeError) as error:
            raise POINT.damaged(folder / POINT_FILE, error) from None

    def with_roles_of(self, earlier: "Picked") -> Self:
        """Keep the reasons for which the same recipe was picked before."""
        merged = {}
        for place in earlier.roles | self.roles:
            new = self.roles.get(place, [])
            outdated = {f"formerly {role}" for role in new}
            if set(new).intersection(BASELINE_ROLES):
                outdated.update(BASELINE_ROLES)
            kept = [role for role in earlier.roles.get(place, []) if role in new or role not in outdated]
            merged[place] = list(dict.fromkeys([*kept, *new]))
        return replace(self, roles=merged)

    def overtaken_by(self, later: "Picked") -> Self:
        """Mark the roles, such as `knee`, that a longer sweep has since given to another point."""
        if (later.budget, later.overrides) != (self.budget, self.overrides):
            return self
        renamed = {}
        for place, roles in later.roles.items():
            for role in set(roles) - {BY_NUMBER, *BASELINE_ROLES}:
                renamed[role] = (later.trial, place)
        updated = {}
        for place, roles in self.roles.items():
            here = (self.trial, place)
            moved = [role if renamed.get(role, here) == here else f"formerly {role}" for role in roles]
            updated[place] = list(dict.fromkeys(moved))
        return replace(self, roles=updated)

    def _with_overrides_in(self, recipe: Mapping[str, Any], sweep: SweepResult) -> Self:
        """Find what `confirm --set` changed, which format versions 1 and 2 neither stored nor showed."""
        overrides = {}
        variant = self.variant
        if self.budget == sweep.budget:
            swept = json.loads((sweep.folder / "sweep.json").read_bytes())["identity"]["recipe"]
            if self.trial in sweep.by_number:
                swept |= sweep.by_number[self.trial].params
            overrides = changed_fields(swept, recipe)
        else:
            variant = join_variants(variant, f"{self.budget} budget")
        roles = {place: renamed_baseline(roles, sweep.method, bool(overrides)) for place, roles in self.roles.items()}
        return replace(self, roles=roles, overrides=overrides, variant=join_variants(variant, *assignments(overrides)))
