"""The rows of a paper's tables: whose they are, and the models behind them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from raymotion.confirmation.labels import BASELINE_ROLES
from raymotion.confirmation.points import ConfirmedPoint, confirmed_points
from raymotion.errors import InputError
from raymotion.evaluation.point import Point, join_variants, with_variant
from raymotion.files import digest
from raymotion.methods.model import MANIFEST, MODEL
from raymotion.report.contenders import Contenders
from raymotion.report.runs import RunResult
from raymotion.report.verdict import representative
from raymotion.settings import assignments
from raymotion.sweep.ablation import UNCHANGED, change_in, compared_point
from raymotion.sweep.result import SweepResult
from raymotion.sweep.trial import BASELINE_TRIAL
from raymotion.training.job import MODEL_FOLDER


@dataclass(frozen=True)
class Row:
    name: str
    """The method's display name."""
    note: str = ""
    """What tells it from the named method, and from the rows beside it."""
    models: Sequence[Path | str] = ()
    """A folder for each seed, or the name of a baseline."""
    diversity: float | None = None
    run_seeds: Sequence[int] = ()
    """The seeds of a row of runs. A confirmed point has judged its own."""
    change: str = ""
    """In an ablation, how it differs from the full method."""
    is_drawn: bool = False
    """The figure shows one row of each sweep or run."""
    score: Point = field(default_factory=lambda: Point({}))
    """The mean over its seeds on the test split. Each action's score is named `METRIC/action=NAME`."""

    @property
    def title(self) -> str:
        return with_variant(self.name, self.note)


def rows_of(contenders: Contenders) -> tuple[list[Row], list[Row]]:
    """List the rows of the main table, and those of the ablation table. They have no scores yet."""
    main: list[Row] = []
    ablations: list[Row] = []
    methods = [sweep.method for sweep in contenders.sweeps if not isinstance(sweep, RunResult)]
    for sweep in contenders.sweeps:
        if isinstance(sweep, RunResult):
            continue
        points = [point for point in confirmed_points(sweep) if point.roles]
        if not points and not sweep.is_grid:
            command = sweep.next_command()
            raise InputError(f"'{sweep.name}' has no test scores. Get them first, with `{command}`.")
        name = sweep.display_name if methods.count(sweep.method) == 1 else f"{sweep.display_name}, {sweep.name}"
        unchanged = [point for point in points if not point.overrides]
        own = [point for point in unchanged if point.trial == BASELINE_TRIAL or not sweep.is_grid]
        main += [_main_row(name, point, own) for point in own]
        ablations += _ablation_rows(name, sweep, points)
    runs = [sweep for sweep in contenders.sweeps if isinstance(sweep, RunResult)]
    return main + _run_rows(runs, is_alone=not methods), ablations


def grid_rows(sweep: SweepResult) -> list[Row]:
    """List every trial of a grid with its validation scores. Other sweeps have no such rows."""
    if not sweep.is_grid:
        return []
    rows = []
    for trial in sweep.trials:
        score = compared_point(trial, sweep) or Point({})
        note = join_variants("" if trial.state == "complete" else trial.state, trial.variant)
        rows.append(Row(sweep.display_name, note, change=change_in(trial, sweep), score=score))
    return rows


def _row(name: str, point: ConfirmedPoint, note: str) -> Row:
    return Row(name, note, [point.run(seed) / MODEL_FOLDER for seed in point.seeds], point.diversity)


def _main_row(name: str, point: ConfirmedPoint, beside: list[ConfirmedPoint]) -> Row:
    is_chosen = point == representative(beside)
    roles = [role for role in point.roles if role in BASELINE_ROLES or len(beside) > 1]
    roles = [point.mean().label if role == "picked" else role for role in roles]
    return replace(_row(name, point, join_variants(*roles, point.variant)), is_drawn=is_chosen)


def _ablation_rows(name: str, sweep: SweepResult, points: list[ConfirmedPoint]) -> list[Row]:
    """List a grid's trials, and the points that `confirm --set` has changed beside the same without the change."""
    groups: dict[object, list[ConfirmedPoint]] = defaultdict(list)
    for point in sorted(points, key=lambda point: (bool(point.overrides), point.trial)):
        groups[None if sweep.is_grid else point.trial, point.diversity, point.budget].append(point)
    varied = [group for group in groups.values() if any(point.overrides for point in group) or sweep.is_grid]
    rows = []
    for group in varied:
        for point in group:
            in_grid = change_in(sweep.by_number[point.trial], sweep) if sweep.is_grid else UNCHANGED
            change = join_variants("" if in_grid == UNCHANGED else in_grid, *assignments(point.overrides))
            notes = [note for note in point.variant.split(", ") if note not in change.split(", ")]
            which = point.mean().label if len(varied) > 1 else ""
            rows.append(replace(_row(name, point, join_variants(which, *notes)), change=change or UNCHANGED))
    return rows


def _run_rows(runs: Sequence[RunResult], is_alone: bool) -> list[Row]:
    """Make a row of each set of runs that differ only in their seeds."""
    groups: dict[str, dict[int, RunResult]] = defaultdict(dict)
    for run in runs:
        manifest = MODEL.read(run.model(0) / MANIFEST)
        trained = manifest["provenance"]
        code = (trained.get("code") or {}).get("files")
        key = digest([manifest["method"], manifest["recipe"], trained["split"], trained.get("note"), code])
        groups[key][trained["seed"]] = run
    methods = [next(iter(group.values())).method for group in groups.values()]
    rows = []
    for group in groups.values():
        first = next(iter(group.values()))
        note = "" if is_alone and methods.count(first.method) == 1 else first.name
        rows.append(
            Row(
                first.display_name, note, [run.model(0) for run in group.values()], run_seeds=list(group), is_drawn=True
            )
        )
    return rows
