"""The rows of a paper's tables: whose they are, and the points behind them."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from raymotion.errors import InputError
from raymotion.reporting.score_tables import UNCHANGED, changes_in, compared_point
from raymotion.reporting.sentences import confirm_command
from raymotion.results.choice import chosen_on_validation
from raymotion.results.columns import with_derived
from raymotion.results.confirmed import BY_NUMBER
from raymotion.results.point import BASELINE_ROLES, Point, merged, middle, with_notes
from raymotion.results.record import Results
from raymotion.results.trial import BASELINE_TRIAL
from raymotion.settings import assignments
from raymotion.storage.files import digest
from raymotion.storage.formats import MODEL
from raymotion.storage.run_folder import MODEL_FILE, MODEL_FOLDER


@dataclass(frozen=True)
class Row:
    name: str
    """The method's display name."""
    score: Point
    """Each action's score is named `METRIC/action=NAME`. Its notes tell it from the method, and from other rows."""
    baseline: str = ""
    """The method to fit, for a row without models."""
    changes: Sequence[str] = ()
    """In an ablation, how it differs from the full method."""
    family: str = ""
    """In an ablation, the point that was changed, if there are several."""
    is_drawn: bool = False
    """The figure shows one row of each sweep or run."""

    @property
    def change(self) -> str:
        return ", ".join(self.changes) or UNCHANGED

    @property
    def title(self) -> str:
        return with_notes(self.name, self.family, *(note for note in self.score.notes if note not in self.changes))


def rows_of(results: Sequence[Results]) -> tuple[list[Row], list[Row]]:
    """List the rows of the main table, and those of the ablation table. They are still to be scored."""
    main: list[Row] = []
    ablations: list[Row] = []
    sweeps = [each for each in results if each.kind == "sweep"]
    methods = [sweep.method for sweep in sweeps]
    for sweep in sweeps:
        if not sweep.picked and not sweep.is_grid:
            raise InputError(f"'{sweep.name}' has no test scores. Get them first, with `{confirm_command(sweep)}`.")
        name = sweep.display_name if methods.count(sweep.method) == 1 else f"{sweep.display_name}, {sweep.name}"
        unchanged = [point for point in sweep.picked if not point.overrides]
        own = [point for point in unchanged if point.trial == BASELINE_TRIAL or not sweep.is_grid]
        main += [_main_row(name, point, own) for point in own]
        ablations += _ablation_rows(name, sweep)
    return main + _run_rows([each for each in results if each.kind == "run"], is_alone=not sweeps), ablations


def grid_rows(grid: Results) -> list[Row]:
    """List every trial of a grid with its validation scores."""
    rows = []
    for trial in grid.trials:
        point = compared_point(trial, grid) or Point({})
        notes = merged("" if trial.state == "complete" else trial.state, *trial.notes, *point.notes)
        score = with_derived(replace(point, notes=notes))
        rows.append(Row(grid.display_name, score, changes=changes_in(trial, grid)))
    return rows


def _main_row(name: str, point: Point, beside: list[Point]) -> Row:
    roles = [role for role in point.roles if role in BASELINE_ROLES or len(beside) > 1]
    notes = merged(*(point.label if role == BY_NUMBER else role for role in roles), *point.notes)
    return Row(name, replace(point, notes=notes), is_drawn=point is chosen_on_validation(beside))


def _ablation_rows(name: str, sweep: Results) -> list[Row]:
    """List a grid's trials, and the points that `confirm --set` has changed beside the same without the change."""
    groups: dict[object, list[Point]] = defaultdict(list)
    for point in sorted(sweep.picked, key=lambda point: (bool(point.overrides), point.trial)):
        groups[None if sweep.is_grid else point.trial, point.diversity, point.budget].append(point)
    varied = [group for group in groups.values() if any(point.overrides for point in group) or sweep.is_grid]
    rows = []
    for point in itertools.chain(*varied):
        in_grid = changes_in(sweep.by_number[point.trial], sweep) if sweep.is_grid and point.trial is not None else []
        changes = merged(*in_grid, *assignments(point.overrides))
        rows.append(Row(name, point, changes=changes, family=point.label if len(varied) > 1 else ""))
    return rows


def _run_rows(runs: Sequence[Results], is_alone: bool) -> list[Row]:
    """Make a row of each set of runs that differ only in their seeds."""
    groups: dict[str, dict[int, Results]] = defaultdict(dict)
    for run in runs:
        manifest = MODEL.read(run.folder / MODEL_FOLDER / MODEL_FILE)
        trained = manifest["provenance"]
        code = (trained.get("code") or {}).get("files")
        key = digest([manifest["method"], manifest["recipe"], trained["split"], trained["notes"], code])
        groups[key][trained["seed"]] = run
    methods = [next(iter(group.values())).method for group in groups.values()]
    rows = []
    for group in groups.values():
        first = next(iter(group.values()))
        notes = () if is_alone and methods.count(first.method) == 1 else (first.name,)
        seeds = tuple(run.tested[0].seeds[0] if run.tested else middle(run.points) for run in group.values())
        rows.append(Row(first.display_name, Point({}, notes=notes, seeds=seeds), is_drawn=True))
    return rows
