"""A sweep's confirmed trials. Each has a `point.json`, a recipe, and a job on the full split for each seed."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from raymotion.results.outcome import ERROR_FILE, JobResult, failure_in
from raymotion.results.pareto import Bounds, broken_bounds
from raymotion.results.point import BASELINE_ROLES, Notes, Point, merged
from raymotion.results.seeds import judged_mean
from raymotion.storage import LocalFolder
from raymotion.storage.formats import POINT, to_body
from raymotion.storage.migrations import Context

CONFIRMED = "confirmed"
POINT_FILE = "point.json"
RECIPE_FILE = "recipe.yaml"
BY_NUMBER = "picked"
"""The role of a point that was picked by its number."""

Roles = dict[float | None, list[str]]
"""Why points were picked, by their diversity setting."""


@dataclass(frozen=True)
class Picked:
    """A trial that was picked for confirmation."""

    trial: int
    roles: Roles
    budget: str
    params: dict[str, Any]
    notes: Notes = ()
    overrides: dict[str, Any] = field(default_factory=dict)
    """What `confirm --set` changed."""

    def dumps(self) -> str:
        return POINT.dumps(to_body(self) | {"roles": list(self.roles.items())})

    def with_roles_of(self, earlier: "Picked") -> Self:
        """Keep the reasons for which the same recipe was picked before."""
        merged = {}
        for setting in earlier.roles | self.roles:
            new = self.roles.get(setting, [])
            outdated = {f"formerly {role}" for role in new}
            if set(new).intersection(BASELINE_ROLES):
                outdated.update(BASELINE_ROLES)
            kept = [role for role in earlier.roles.get(setting, []) if role in new or role not in outdated]
            merged[setting] = list(dict.fromkeys([*kept, *new]))
        return replace(self, roles=merged)

    def overtaken_by(self, later: "Picked") -> Self:
        """Mark the roles, such as `knee`, that a longer sweep has since given to another point."""
        if (later.budget, later.overrides) != (self.budget, self.overrides):
            return self
        renamed = {}
        for setting, roles in later.roles.items():
            for role in set(roles) - {BY_NUMBER, *BASELINE_ROLES}:
                renamed[role] = (later.trial, setting)
        updated = {}
        for setting, roles in self.roles.items():
            here = (self.trial, setting)
            moved = [role if renamed.get(role, here) == here else f"formerly {role}" for role in roles]
            updated[setting] = list(dict.fromkeys(moved))
        return replace(self, roles=updated)


def picked_in(sweep: Path, context: Context) -> dict[Path, Picked]:
    """Read every picked trial, by its folder."""
    found = {}
    for file in sorted(sweep.glob(f"{CONFIRMED}/*/{POINT_FILE}")):
        body = POINT.read(file, context)
        found[file.parent] = POINT.parse(Picked, body | {"roles": dict(body.get("roles", ()))}, file)
    return found


def confirmed_points(folder: Path, picked: Picked, constraints: Mapping[str, Bounds]) -> list[Point]:
    """Average a picked trial's seeds at each diversity setting. All count, so none can be chosen by its score."""
    jobs = dict(sorted((int(job.name.removeprefix("seed-")), job) for job in folder.glob("seed-*[0-9]")))
    results = {seed: result for seed, job in jobs.items() if (result := JobResult.load(LocalFolder(job)))}
    errors = {
        seed: failure_in(job) for seed, job in jobs.items() if seed not in results and (job / ERROR_FILE).exists()
    }
    by_setting: dict[float | None, dict[int, Point]] = {
        setting: {} for setting in picked.roles if errors and not results
    }
    for seed, result in results.items():
        for point in result.described(folder=jobs[seed], split="test", trial=picked.trial):
            by_setting.setdefault(point.diversity, {})[seed] = point

    points = []
    for setting, seeds in by_setting.items():
        mean = judged_mean(seeds, errors)
        point = replace(
            mean,
            diversity=setting,
            trial=picked.trial,
            split="test",
            folder=folder,
            notes=merged(
                *picked.notes, *_code_notes(results.values()), *mean.notes, *broken_bounds(mean.seeds, constraints)
            ),
            roles=tuple(picked.roles.get(setting, ())),
            budget=picked.budget,
            params=picked.params,
            overrides=picked.overrides,
        )
        points.append(point)
    return points


def _code_notes(results: Collection[JobResult]) -> list[str]:
    """Say which seeds were trained with other code than the sweep began with."""
    counts = Counter(result.code_note for result in results if result.code_note)
    seeds = len(results)
    return [note if count == seeds else f"{note} in {count} of {seeds} seeds" for note, count in counts.items()]
