"""`compare`: the fronts of several sweeps and runs, and any recorded scores, in one report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from raymotion.errors import InputError
from raymotion.reporting.notebook import Shown
from raymotion.reporting.presentation import Presentation, optional_files, recipes_from
from raymotion.reporting.publication import publish_sweeps
from raymotion.reporting.score_tables import points_table, results_json
from raymotion.reporting.shown_sweep import sweeps_figure
from raymotion.reporting.table import Table
from raymotion.results.columns import point_json
from raymotion.results.opening import open_compared
from raymotion.results.point import Point, with_notes
from raymotion.results.record import REPORT, Results
from raymotion.storage.files import digest
from raymotion.storage.outputs import staged, unlisted_files
from raymotion.storage.workspace import Workspace, checked_name


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    data: str
    synthetic: bool
    sweeps: list[Results]
    report: Path
    files: list[Path]
    recorded: list[Point] = field(default_factory=list)
    differences: list[dict[str, Any]] = field(default_factory=list)
    """For each pair of confirmed or recorded points and each core metric: the test `difference` and its interval."""
    against_papers: list[dict[str, Any]] = field(default_factory=list)
    verdict: list[str] = field(default_factory=list)
    """Which is best, in a few sentences."""
    leak: str = ""
    """Says so if the data's held-out frames are also trained on."""

    def table(self) -> Table:
        rows = [
            [sweep.name, _method(sweep), sweep.budget, len(sweep.trials), len(sweep.front_points), sweep.hypervolume]
            for sweep in self.sweeps
        ]
        return Table(["sweep", "method", "budget", "trials", "front", "hypervolume"], rows)

    def summary(self) -> str:
        return " ".join(
            [f"Fronts on {with_notes(self.data, 'synthetic data' * self.synthetic, self.leak)}.", *self.verdict[:1]]
        )

    def brief(self) -> Table:
        return self.table()

    def rows(self) -> Table:
        return Table.of_records(
            [{"sweep": each.name} | row for each in self.sweeps for row in points_table(each).records()]
        )

    def plot(self) -> Figure:
        return sweeps_figure(self.sweeps)

    def as_json(self) -> dict[str, Any]:
        sweeps = list(map(results_json, self.sweeps))
        recorded = [
            point_json(each) | {"name": each.name, "split": each.split, "protocol": each.protocol}
            for each in self.recorded
        ]
        return vars(self) | {"sweeps": sweeps, "recorded": recorded}


def _method(sweep: Results) -> str:
    """Name the sweep's method, with the variants on its front, or that of its point on target."""
    points = [sweep.recommended_point] if sweep.target and sweep.recommended_point else sweep.front_points
    variants = sorted({point.variant for point in points} - {""})
    return with_notes(sweep.method, "; ".join(variants))


def compare_sweeps(
    names: Sequence[str | Path], workspace: Workspace, name: str | None, publish: Path | None
) -> Comparison:
    sweeps, recorded, corpus, _ = open_compared(names, workspace)
    if not sweeps:
        raise InputError("Name at least one sweep or run to compare. `paper` tabulates recorded scores alone.")
    records = dict.fromkeys(record.name for record in recorded)
    default = f"{corpus.name[:40]}-{digest([*(str(sweep.folder) for sweep in sweeps), *records])[:6]}"
    folder = workspace.root / "comparisons" / checked_name(default if name is None else name)
    while name is None and unlisted_files(folder):  # Someone has edited its files, or added their own.
        folder = folder.with_name(f"{corpus.name[:40]}-{digest(folder.name)[:6]}")
    published = publish_sweeps(sweeps, recorded, corpus, publish) if publish else []
    presentation = Presentation(sweeps, corpus, recorded=recorded)
    with staged(folder) as staging:
        staging.outdated.extend(optional_files())
        files = presentation.save_numbers(staging.path, recipes_from(folder))
        presentation.save_page(name or f"Fronts on {corpus.label}", staging.path / REPORT)
    return Comparison(
        data=corpus.name,
        synthetic=corpus.synthetic,
        sweeps=sweeps,
        report=folder / REPORT,
        files=[*(folder / file.name for file in files), *published],
        recorded=[record.point for record in recorded],
        differences=presentation.differences.records(),
        against_papers=presentation.against_papers.records(),
        verdict=presentation.verdict,
        leak=corpus.leak,
    )
