"""Confirmed points as they are stored: a recipe, and one finished run on the whole training split for each seed."""

import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.evaluation.names import CORE
from raymotion.files import Format
from raymotion.report.tables import MeanAndSpread, Table
from raymotion.storage import LocalFolder
from raymotion.sweep.result import SweepResult
from raymotion.training.job import MODEL_FOLDER, OUTCOME_FILE, Outcome, stored_outcome

POINT = Format("confirmed-point", 1)
CONFIRMED, POINT_FILE, RECIPE_FILE = "confirmed", "point.json", "recipe.yaml"
SHOWN = (*CORE, "limb_stretch")


@dataclass(frozen=True)
class ConfirmedPoint:
    folder: Path
    sweep: str
    method: str
    trial: int
    roles: list[str]
    budget: str
    params: dict[str, Any]
    outcomes: dict[int, Outcome]
    """By seed."""

    @property
    def label(self) -> str:
        return f"#{self.trial} {', '.join(self.roles)}"

    @property
    def recipe(self) -> Path:
        return self.folder / RECIPE_FILE

    @property
    def core_minutes(self) -> float:
        """The mean cost of one seed."""
        return statistics.fmean(outcome.core_seconds for outcome in self.outcomes.values()) / 60

    def run(self, seed: int) -> Path:
        return self.folder / f"seed-{seed}"

    def scores(self, protocol: str) -> dict[str, MeanAndSpread]:
        """The mean and the sample standard deviation over seeds. Empty if the data does not allow the protocol."""
        each = [o.metrics if protocol == "dlow" else o.by_protocol.get(protocol, {}) for o in self.outcomes.values()]
        columns = {name: [scores[name] for scores in each] for name in each[0] if all(name in s for s in each)}
        return {
            name: MeanAndSpread(statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None)
            for name, values in columns.items()
        }

    def as_json(self) -> dict[str, Any]:
        protocols = {name: self.scores(name) for name in ("dlow", *next(iter(self.outcomes.values())).by_protocol)}
        means = {name: {key: each.mean for key, each in scores.items()} for name, scores in protocols.items()}
        return {
            "trial": self.trial,
            "roles": self.roles,
            "budget": self.budget,
            "params": self.params,
            "recipe": self.recipe,
            "model": self.run(min(self.outcomes)) / MODEL_FOLDER,
            "seeds": list(self.outcomes),
            "models": [self.run(seed) / MODEL_FOLDER for seed in self.outcomes],
            "metrics": means["dlow"],
            "std": {name: each.spread for name, each in protocols["dlow"].items()},
            "by_protocol": means,
            "core_minutes": self.core_minutes,
        }


def confirmed_points(sweep: SweepResult) -> list[ConfirmedPoint]:
    """Those with a finished seed. All their finished seeds count, so that none can be chosen by its score."""
    points = []
    for file in sorted(sweep.folder.glob(f"{CONFIRMED}/*/{POINT_FILE}")):
        runs = {int(run.parent.name[5:]): run.parent for run in file.parent.glob(f"seed-*/{OUTCOME_FILE}")}
        outcomes = {seed: outcome for seed in sorted(runs) if (outcome := stored_outcome(LocalFolder(runs[seed])))}
        if outcomes:
            points.append(ConfirmedPoint(file.parent, sweep.name, sweep.method, **POINT.read(file), outcomes=outcomes))
    return points


def confirmed_table(points: list[ConfirmedPoint], protocol: str) -> Table:
    """For reading: mean ± spread."""
    rows = [
        {"method": point.method, "point": point.label, "budget": point.budget, "seeds": len(point.outcomes)}
        | {name: scores[name] for name in SHOWN if name in scores}
        for point in points
        if (scores := point.scores(protocol))
    ]
    return Table.of_records(rows)


def confirmed_rows(points: list[ConfirmedPoint], protocols: list[str], recipes: dict[Path, str]) -> Table:
    """For programs: a row for each point and protocol. `recipes` says how to name each recipe file."""
    rows = [
        {"method": point.method, "recipe": recipes[point.recipe], "protocol": protocol, "seeds": len(point.outcomes)}
        | {name: scores[name].mean for name in SHOWN if name in scores}
        | {"core_minutes": point.core_minutes}
        | {f"{name}_std": scores[name].spread for name in SHOWN if name in scores}
        | {"sweep": point.sweep, "trial": point.trial, "roles": ", ".join(point.roles), "budget": point.budget}
        for point in points
        for protocol in protocols
        if (scores := point.scores(protocol))
    ]
    return Table.of_records(rows)
