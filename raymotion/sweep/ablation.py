"""The table of a grid: every trial, named by how it differs from trial 0."""

from raymotion.evaluation.metrics import SHOWN
from raymotion.evaluation.point import Point, join_variants
from raymotion.settings import assignments, changed_fields
from raymotion.sweep.result import SweepResult
from raymotion.sweep.trial import BASELINE_TRIAL, Trial
from raymotion.tables import Table

UNCHANGED = "full method"


def change_in(trial: Trial, sweep: SweepResult) -> str:
    if trial.number == BASELINE_TRIAL:
        return UNCHANGED
    baseline = sweep.by_number.get(BASELINE_TRIAL)
    return ", ".join(assignments(changed_fields(baseline.params, trial.params) if baseline else trial.params))


def compared_point(trial: Trial, sweep: SweepResult) -> Point | None:
    """Give the trial's point at the baseline's place in the range. A failed trial has none."""
    return next((point for point in trial.points if point.diversity in (None, sweep.baseline_diversity)), None)


def ablation_table(sweep: SweepResult) -> Table:
    """List a grid's trials with their validation scores. Empty for another kind of sweep."""
    rows = []
    notes = []
    trials = sweep.trials if sweep.is_grid else []
    for trial in trials:
        point = compared_point(trial, sweep)
        metrics = point.metrics if point else {}
        wanted = dict.fromkeys([*sweep.objectives, *SHOWN, *sweep.constraints, *sweep.reported])
        scores = {name: metrics[name] for name in wanted if name in metrics}
        rows.append({"trial": trial.number, "change": change_in(trial, sweep)} | scores)
        kind = sweep.point_kind(point) if point else trial.state
        notes.append(join_variants("" if kind in ("front", "dominated") else kind, trial.variant))
    table = Table.of_records(rows)
    return Table([*table.columns, "note"], [[*row, note] for row, note in zip(table.rows, notes, strict=True)])
