"""Confirmed points as they are stored: a recipe, and one finished run on the whole training split for each seed."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from raymotion.evaluation.metrics import SHOWN
from raymotion.files import Format
from raymotion.storage import LocalFolder
from raymotion.sweep.result import SweepResult
from raymotion.tables import MeanAndSpread, Table
from raymotion.training.job import MODEL_FOLDER, OUTCOME_FILE, JobResult

POINT = Format("confirmed-point", 2)
CONFIRMED, POINT_FILE, RECIPE_FILE = "confirmed", "point.json", "recipe.yaml"


@dataclass(frozen=True)
class ConfirmedPoint:
    folder: Path
    sweep: str
    method: str
    trial: int
    roles: list[str]
    budget: str
    params: dict[str, Any]
    seeds: list[int]
    core_minutes: float
    """The mean cost of one seed."""
    by_protocol: dict[str, dict[str, MeanAndSpread]]
    """Each metric's mean and sample standard deviation over the seeds."""
    diversity: float | None = None
    """Its place in the model's range. The places that were not picked have no roles."""
    variant: str = ""

    @classmethod
    def of(cls, outcomes: dict[int, JobResult], **identity: Any) -> Self:
        results = [outcome.at(identity.get("diversity")) for outcome in outcomes.values()]
        runs = [result.by_protocol | {"dlow": result.metrics} for result in results]
        return cls(
            **identity,
            seeds=list(outcomes),
            core_minutes=statistics.fmean(outcome.core_seconds for outcome in outcomes.values()) / 60,
            by_protocol={name: _over_seeds([run.get(name, {}) for run in runs]) for name in ("dlow", *runs[0])},
        )

    @property
    def label(self) -> str:
        place = "" if self.diversity is None else f"@{self.diversity:g}"
        return f"#{self.trial}{place} {', '.join(self.roles)}{f' ({self.variant})' * bool(self.variant)}".strip()

    @property
    def recipe(self) -> Path:
        return self.folder / RECIPE_FILE

    @property
    def outcomes(self) -> dict[int, JobResult]:
        return _outcomes(self.folder, self.seeds)

    def run(self, seed: int) -> Path:
        return self.folder / f"seed-{seed}"

    def scores(self, protocol: str) -> dict[str, MeanAndSpread]:
        """Empty if the data does not allow the protocol."""
        return self.by_protocol.get(protocol, {})

    def as_json(self) -> dict[str, Any]:
        means = {name: {key: each.mean for key, each in scores.items()} for name, scores in self.by_protocol.items()}
        return {
            "trial": self.trial,
            "diversity": self.diversity,
            "variant": self.variant,
            "roles": self.roles,
            "budget": self.budget,
            "params": self.params,
            "recipe": self.recipe,
            "model": self.run(min(self.seeds)) / MODEL_FOLDER,
            "seeds": self.seeds,
            "models": [self.run(seed) / MODEL_FOLDER for seed in self.seeds],
            "metrics": means["dlow"],
            "std": {name: each.spread for name, each in self.scores("dlow").items()},
            "by_protocol": means,
            "core_minutes": self.core_minutes,
        }


RecipeName = Callable[[ConfirmedPoint], str]
"""How a table refers to a point's recipe file."""


def _outcomes(folder: Path, seeds: list[int]) -> dict[int, JobResult]:
    return {seed: outcome for seed in seeds if (outcome := JobResult.load(LocalFolder(folder / f"seed-{seed}")))}


def _over_seeds(each: list[dict[str, float]]) -> dict[str, MeanAndSpread]:
    columns = {name: [scores[name] for scores in each] for name in each[0] if all(name in s for s in each)}
    return {
        name: MeanAndSpread(statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None)
        for name, values in columns.items()
    }


def confirmed_points(sweep: SweepResult) -> list[ConfirmedPoint]:
    """Those with a finished seed. All their finished seeds count, so that none can be chosen by its score."""
    points = []
    for file in sorted(sweep.folder.glob(f"{CONFIRMED}/*/{POINT_FILE}")):
        seeds = sorted(int(run.parent.name[5:]) for run in file.parent.glob(f"seed-*/{OUTCOME_FILE}"))
        if outcomes := _outcomes(file.parent, seeds):
            origin = {"folder": file.parent, "sweep": sweep.name, "method": sweep.method}
            stored = POINT.read(file)
            stored.setdefault("variant", sweep.by_number[stored["trial"]].variant)
            roles_at, places = stored.pop("roles_by_diversity", {}), next(iter(outcomes.values())).points
            each = [{"diversity": p["diversity"], "roles": roles_at.get(str(p["diversity"]), [])} for p in places]
            points += [ConfirmedPoint.of(outcomes, **origin, **stored | own) for own in each or [{}]]
    return points


def confirmed_table(points: list[ConfirmedPoint], protocol: str) -> Table:
    """For reading: mean ± spread of the picked points."""
    rows = [
        {"method": point.method, "point": point.label, "budget": point.budget, "seeds": len(point.seeds)}
        | {name: scores[name] for name in SHOWN if name in scores}
        for point in points
        if point.roles and (scores := point.scores(protocol))
    ]
    return Table.of_records(rows)


def confirmed_rows(points: list[ConfirmedPoint], protocols: list[str], recipe_name: RecipeName) -> Table:
    """For programs: a row for each point, place in its diversity range and protocol."""
    rows = [
        {"method": point.method, "recipe": recipe_name(point), "protocol": protocol, "seeds": len(point.seeds)}
        | {name: scores[name].mean for name in SHOWN if name in scores}
        | {"core_minutes": point.core_minutes}
        | {f"{name}_std": scores[name].spread for name in SHOWN if name in scores}
        | {"sweep": point.sweep, "trial": point.trial, "roles": ", ".join(point.roles), "budget": point.budget}
        | {"diversity": point.diversity, "variant": point.variant}
        for point in points
        for protocol in protocols
        if (scores := point.scores(protocol))
    ]
    return Table.of_records(rows)
