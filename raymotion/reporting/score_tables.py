"""Results as tables, and as JSON. The scores in every one of them are `results.columns`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from raymotion.data.paper import Paper
from raymotion.evaluation.names import display_name, higher_is_better, parse_metric
from raymotion.reporting.table import Table
from raymotion.results.columns import COLUMNS, cells, derived_columns, point_json, with_derived
from raymotion.results.differences import against_paper, outlier_warning
from raymotion.results.point import Point, merged, middle, with_notes
from raymotion.results.record import Results
from raymotion.results.seeds import failure_reasons, judged_mean
from raymotion.results.trial import BASELINE_TRIAL, Trial
from raymotion.settings import assignments, changed_fields

UNCHANGED = "full method"

Tested = Sequence[tuple[str, Point]]
"""Points on the test split, each after its method's name."""


def results_json(results: Results) -> dict[str, Any]:
    """Give a sweep or a run as `--json` has it."""
    kept = ("name", "kind", "method", "data", "synthetic", "leak", "budget", "samples", "folder", "objectives")
    document = {name: getattr(results, name) for name in (*kept, "reference", "front", "hypervolume", "unfinished")}
    document |= {
        "min_apd": results.target and results.target[0],
        "protocol": results.protocol,
        "widened": results.widened,
    }
    of_trial = ("number", "state", "params", "metrics", "feasible", "violations", "seconds", "error", "trained")
    trials = [
        {name: getattr(trial, name) for name in (*of_trial, "variant", "code")}
        | {"repeats": {str(repeat): list(map(point_json, points)) for repeat, points in trial.repeats.items()}}
        | {"model": results.model(trial.number) if trial.state == "complete" else None}
        for trial in results.trials
    ]
    return document | {
        "split": "validation",
        "finished": results.is_finished,
        "recommended": results.recommended,
        "trials": trials,
        "points": [point_json(point) | {"on_front": point in results.front_points} for point in results.points],
        "report": results.report,
    }


def score_table(rows: Sequence[Mapping[str, Any]], *last: str) -> Table:
    """Make a table whose score columns keep their order, even if the first rows lack some. `last` go at its end."""
    order = [column.name for column in COLUMNS]
    names = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in last]
    in_order = [name for name in order if name in names]
    first = next((index for index, name in enumerate(names) if name in order), len(names))
    names = [*names[:first], *in_order, *(name for name in names[first:] if name not in order)]
    names += [name for name in last if any(name in row for row in rows)]
    return Table(names, [[row.get(name) for name in names] for row in rows])


def front_rows(results: Results) -> list[dict[str, Any]]:
    points = results.leading_points
    keys = ["trial"] if results.kind == "sweep" else []
    keys += ["diversity"] if any(point.diversity is not None for point in points) else []
    return [
        {key: getattr(point, key) for key in keys} | _cells(point, results) | {"note": _remark(point, results)}
        for point in points
    ]


def front_table(results: Results) -> Table:
    return score_table(front_rows(results), "note")


def _cells(point: Point, results: Results) -> dict[str, Any]:
    return cells(point, *results.objectives, *results.constraints, *results.reported)


def _remark(point: Point, results: Results) -> str:
    is_recommended = results.is_recommended(point)
    remarks = {
        "recommended": is_recommended,
        "baseline": results.is_baseline(point),
        results.kind_of(point): results.kind_of(point) != "front" and not is_recommended,  # Its reason says more.
        "natural front": point in results.natural_front,
    }
    return ", ".join([*(remark for remark, applies in remarks.items() if applies), *point.notes])


def parameter_table(sweep: Results) -> Table:
    """Give a column to each trial in the front's table."""
    trials = {point.trial: sweep.by_number[point.trial] for point in sweep.leading_points if point.trial is not None}
    names = dict.fromkeys(name for trial in trials.values() for name in trial.params)
    rows = [[name, *(trial.params.get(name) for trial in trials.values())] for name in names]
    return Table(["parameter", *(f"#{number}" for number in trials)], rows)


def changes_in(trial: Trial, sweep: Results) -> list[str]:
    """Say how a grid's trial differs from trial 0."""
    baseline = sweep.by_number.get(BASELINE_TRIAL)
    return assignments(
        changed_fields(dict.fromkeys(trial.params) | baseline.params, trial.params) if baseline else trial.params
    )


def compared_point(trial: Trial, sweep: Results) -> Point | None:
    """Give the trial's point at the baseline's diversity setting, as a mean if it has several seeds.

    A failed trial has none.
    """
    setting = sweep.baseline_diversity if trial.points and middle(trial.points).diversity is not None else None
    seeds = {sweep.seed + repeat: point for repeat, point in trial.seeds_at(setting).items()}
    if not (seeds and trial.repeats):
        return next(iter(seeds.values()), None)
    errors = {sweep.seed + repeat: "gave no scores" for repeat, points in trial.repeats.items() if not points}
    return judged_mean(seeds, errors)


def ablation_table(grid: Results) -> Table:
    rows = []
    for trial in grid.trials:
        point = compared_point(trial, grid)
        kind = trial.state if trial.state != "complete" else "" if point and point.feasible else "infeasible"
        row = {"trial": trial.number, "change": ", ".join(changes_in(trial, grid)) or UNCHANGED}
        note = ", ".join(merged(kind, *trial.notes, *(point.notes if point else ())))
        rows.append(row | (_cells(point, grid) if point else {}) | {"note": note})
    return score_table(rows, "note")


def trials_table(sweep: Results) -> Table:
    front = sweep.front
    rows = [
        {name: getattr(trial, name) for name in ("number", "state", "feasible")}
        | {"front": trial.number in front}
        | {name: getattr(trial, name) for name in ("seconds", "finished_at", "error", "variant")}
        | _origin(sweep)
        | {f"params.{name}": value for name, value in trial.params.items()}
        | {f"metrics.{name}": value for name, value in trial.metrics.items()}
        for trial in sweep.trials
    ]
    return Table.of_records(rows)


def points_table(sweep: Results) -> Table:
    rows = [
        {"trial": point.trial, "diversity": point.diversity, "kind": sweep.kind_of(point), "variant": point.variant}
        | _origin(sweep)
        | with_derived(point).metrics
        | {f"params.{name}": value for name, value in trial.params.items()}
        for trial in sweep.trials
        for point in trial.points
    ]
    rows += [
        {"diversity": point.diversity} | _origin(sweep) | with_derived(point).metrics for point in sweep.run_points
    ]
    return Table.of_records(rows)


def _origin(results: Results) -> dict[str, Any]:
    origin = {"method": results.method, "data": results.data, "synthetic": results.synthetic}
    return origin | ({"leak": results.leak} if results.leak else {})


def tested_table(tested: Tested, protocol: str, recorded: Sequence[Point] = ()) -> Table:
    """Tabulate test scores for a reader, as mean ± spread. A point whose every seed failed has a row too."""
    rows = [
        {"method": method, "point": point.title, "budget": point.budget, "seeds": len(point.seeds)}
        | cells(point.under(protocol))
        for method, point in tested
        if point.under(protocol).metrics or not point.seeds
    ]
    return score_table(
        rows + [{"method": point.name, "point": recorded_label(point)} | cells(point) for point in recorded]
    )


def recorded_label(point: Point) -> str:
    return with_notes("recorded", *point.notes)


def tested_rows(results: Results, recipe_name: Callable[[Results, Path], str]) -> list[dict[str, Any]]:
    """Tabulate test scores for a program: a row for each point, diversity setting and protocol."""
    rows = []
    for point in results.tested:
        for protocol in (point.protocol, *point.by_protocol):
            scores = with_derived(point.under(protocol))
            names = list(cells(scores))
            row = {
                "method": results.method,
                "recipe": recipe_name(results, point.folder) if point.folder and results.kind == "sweep" else None,
                "protocol": protocol,
                "seeds": len(point.seeds),
                **{name: scores.metrics[name] for name in names},
                "core_minutes": point.core_seconds / 60,
                **{f"{name}_std": scores.spread.get(name) for name in names},
                "sweep": results.name,
                "trial": point.trial,
                "roles": ", ".join(point.roles),
                "budget": point.budget,
                "diversity": point.diversity,
                "variant": point.variant,
                "failed_seeds": None if point.failures is None else len(point.failures),
                "failures": failure_reasons(point.failures or {}),
            }
            rows.append(row)
    return rows


def papers_table(tested: Tested, papers: Sequence[Paper], benchmark: str | None) -> Table:
    """Judge each point against its method's paper, or else against all that were read at first hand."""
    first_hand = [paper for paper in papers if not paper.quoted_from]
    rows = []
    for method, point in tested:
        for paper in [paper for paper in papers if paper.method == method] or first_hand:
            scores = point.scores(paper.protocol or "dlow")
            if scores:
                row: dict[str, Any] = {
                    "method": method,
                    "point": point.title,
                    "paper": paper.name,
                    "protocol": paper.protocol,
                }
                published = paper.scores(benchmark).items()
                row |= {name: against_paper(name, scores[name], value) for name, value in published if name in scores}
                row.setdefault("energy", point.under(paper.protocol or "dlow").metrics.get("energy"))
                rows.append(row | {"pose_outliers": point.metrics.get("pose_outliers"), "note": outlier_warning(point)})
    return Table.of_records(rows)


class Heading(NamedTuple):
    title: str
    higher_is_better: bool
    unit: str


def heading_of(name: str) -> Heading:
    """Describe a metric or a derived column."""
    if column := derived_columns().get(name):
        return Heading(name, column.higher_is_better, "")
    return Heading(display_name(name), higher_is_better(name), parse_metric(name).metric.unit)
