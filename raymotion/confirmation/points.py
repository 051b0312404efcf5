"""Confirmed points as they are stored: a recipe, and one finished run on the whole training split for each seed."""

import itertools
import statistics
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from raymotion.confirmation.picked import CONFIRMED, POINT_FILE, RECIPE_FILE, Picked
from raymotion.evaluation.metrics import SHOWN
from raymotion.evaluation.point import Point, join_variants, mean_over_seeds
from raymotion.evaluation.seeds import Failures, failed_seeds, failure_note, failure_reasons
from raymotion.storage import LocalFolder
from raymotion.sweep.pareto import Bounds, broken_bounds
from raymotion.sweep.result import SweepResult
from raymotion.tables import MeanAndSpread, Table
from raymotion.training.job import ERROR_FILE, MODEL_FOLDER, OUTCOME_FILE, JobResult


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
    """Those that were scored. There are none if every seed ended in an error."""
    core_minutes: float
    """The mean cost of one seed."""
    by_protocol: dict[str, dict[str, MeanAndSpread]]
    """Each metric's mean and sample standard deviation over the seeds."""
    diversity: float | None = None
    """Its place in the model's range. The places that were not picked have no roles."""
    variant: str = ""
    overrides: dict[str, Any] = field(default_factory=dict)
    """What `confirm --set` changed."""
    by_seed: tuple[Point, ...] = ()
    """Empty for a point that was read from a published folder."""
    failures: Failures | None = None
    """The `variant` says them too. A failed seed that was scored is in the mean. None if they are not known."""

    @classmethod
    def of(
        cls, outcomes: Mapping[int, JobResult], errors: Failures, bounds: Mapping[str, Bounds], **identity: Any
    ) -> Self:
        """Average the results of the seeds. `identity` has the fields that say which point it is."""
        by_seed = tuple(outcome.at(identity.get("diversity")) for outcome in outcomes.values())
        by_protocol = {}
        protocols = ("dlow", *by_seed[0].by_protocol) if by_seed else ()
        for protocol in protocols:
            mean = mean_over_seeds(by_seed, protocol)
            by_protocol[protocol] = {
                name: MeanAndSpread(value, mean.spread.get(name)) for name, value in mean.metrics.items()
            }
        failures = failed_seeds(dict(zip(outcomes, by_seed, strict=True))) | errors
        notes = [failure_note(failures, len(outcomes) + len(errors)), broken_bounds(by_seed, bounds)]
        identity["variant"] = join_variants(identity.get("variant", ""), *notes)
        return cls(
            **identity,
            seeds=list(outcomes),
            core_minutes=statistics.fmean([outcome.core_seconds for outcome in outcomes.values()] or [0]) / 60,
            by_protocol=by_protocol,
            by_seed=by_seed,
            failures=failures,
        )

    def mean(self, protocol: str = "dlow") -> Point:
        """Give the mean over the seeds under a protocol."""
        scores = self.scores(protocol)
        return Point(
            metrics={name: score.mean for name, score in scores.items()},
            diversity=self.diversity,
            trial=self.trial,
            name=", ".join(self.roles),
            variant=self.variant,
            spread={name: score.spread for name, score in scores.items() if score.spread is not None},
            seeds=self.by_seed if protocol == "dlow" else (),
            folder=self.run(min(self.seeds)) if self.seeds else None,
        )

    @property
    def label(self) -> str:
        return self.mean().title

    @property
    def recipe(self) -> Path:
        return self.folder / RECIPE_FILE

    @property
    def outcomes(self) -> dict[int, JobResult]:
        return _outcomes(self.folder, self.seeds)

    def run(self, seed: int) -> Path:
        return self.folder / f"seed-{seed}"

    def scores(self, protocol: str) -> dict[str, MeanAndSpread]:
        """Give each metric's mean and spread. They are empty if the data does not allow the protocol."""
        return self.by_protocol.get(protocol, {})

    def as_json(self) -> dict[str, Any]:
        means = {protocol: self.mean(protocol).metrics for protocol in self.by_protocol}
        return {
            "trial": self.trial,
            "diversity": self.diversity,
            "variant": self.variant,
            "overrides": self.overrides,
            "roles": self.roles,
            "budget": self.budget,
            "params": self.params,
            "recipe": self.recipe,
            "model": self.run(min(self.seeds)) / MODEL_FOLDER if self.seeds else None,
            "seeds": self.seeds,
            "models": [self.run(seed) / MODEL_FOLDER for seed in self.seeds],
            "failed_seeds": self.failures,
            "metrics": means.get("dlow", {}),
            "std": {name: each.spread for name, each in self.scores("dlow").items()},
            "by_protocol": means,
            "core_minutes": self.core_minutes,
        }


RecipeName = Callable[[ConfirmedPoint], str]
"""How a table refers to a point's recipe file."""


def _outcomes(folder: Path, seeds: list[int]) -> dict[int, JobResult]:
    stored = {seed: JobResult.load(LocalFolder(folder / f"seed-{seed}")) for seed in seeds}
    return {seed: outcome for seed, outcome in stored.items() if outcome}


def _code_notes(outcomes: Collection[JobResult]) -> list[str]:
    """Say which seeds were trained with other code than the sweep began with."""
    counts = Counter(outcome.code_note for outcome in outcomes if outcome.code_note)
    seeds = len(outcomes)
    return [note if count == seeds else f"{note} in {count} of {seeds} seeds" for note, count in counts.items()]


def _errors(folder: Path, scored: Collection[int]) -> Failures:
    """Say why each seed that ended in an error has no scores."""
    errors = {}
    for file in folder.glob(f"seed-*/{ERROR_FILE}"):
        seed = int(file.parent.name.removeprefix("seed-"))
        if seed not in scored:
            cause = "diverged" if b"DivergedError" in file.read_bytes() else "crashed"
            errors[seed] = f"{cause} and has no scores"
    return errors


def confirmed_points(sweep: SweepResult) -> list[ConfirmedPoint]:
    """Read the points that have a finished or a failed seed. All seeds count, so none can be chosen by its score."""
    points = []
    bounds = {name: Bounds(**own) for name, own in sweep.bounds.items()}
    for file in sorted(sweep.folder.glob(f"{CONFIRMED}/*/{POINT_FILE}")):
        folder = file.parent
        finished = folder.glob(f"seed-*/{OUTCOME_FILE}")
        seeds = sorted(int(outcome.parent.name.removeprefix("seed-")) for outcome in finished)
        outcomes = _outcomes(folder, seeds)
        errors = _errors(folder, outcomes)
        if not (outcomes or errors):
            continue
        picked = Picked.read(folder, sweep)
        places = [point.diversity for point in outcomes[seeds[0]].points] if outcomes else list(picked.roles)
        for place in places:
            point = ConfirmedPoint.of(
                outcomes,
                errors,
                bounds,
                folder=folder,
                sweep=sweep.name,
                method=sweep.method,
                trial=picked.trial,
                roles=picked.roles.get(place, []),
                budget=picked.budget,
                params=picked.params,
                diversity=place,
                variant=join_variants(picked.variant, *_code_notes(outcomes.values())),
                overrides=picked.overrides,
            )
            points.append(point)
    return points


def confirmed_table(points: list[ConfirmedPoint], protocol: str) -> Table:
    """Tabulate the picked points for a reader, as mean ± spread."""
    rows = []
    for point in points:
        scores = point.scores(protocol)
        if point.roles and (scores or not point.seeds):
            row = {"method": point.method, "point": point.label, "budget": point.budget, "seeds": len(point.seeds)}
            rows.append(row | {name: scores[name] for name in SHOWN if name in scores})
    return Table.of_records(rows)


def confirmed_rows(points: list[ConfirmedPoint], protocols: list[str], recipe_name: RecipeName) -> Table:
    """Tabulate for a program: a row for each point, place in its diversity range and protocol."""
    rows = []
    for point, protocol in itertools.product(points, protocols):
        scores = point.scores(protocol)
        if not scores and (point.seeds or protocol != "dlow"):
            continue
        shown = [name for name in SHOWN if name in scores]
        row = {
            "method": point.method,
            "recipe": recipe_name(point),
            "protocol": protocol,
            "seeds": len(point.seeds),
            **{name: scores[name].mean for name in shown},
            "core_minutes": point.core_minutes,
            **{f"{name}_std": scores[name].spread for name in shown},
            "sweep": point.sweep,
            "trial": point.trial,
            "roles": ", ".join(point.roles),
            "budget": point.budget,
            "diversity": point.diversity,
            "variant": point.variant,
            "failed_seeds": None if point.failures is None else len(point.failures),
            "failures": failure_reasons(point.failures or {}),
        }
        rows.append(row)
    return Table.of_records(rows)
