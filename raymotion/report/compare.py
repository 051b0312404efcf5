"""`compare`: the fronts of several sweeps and runs, and any recorded scores, in one report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from raymotion.confirmation.recorded import Recorded
from raymotion.evaluation.point import with_variant
from raymotion.files import digest
from raymotion.report.contenders import Contenders
from raymotion.report.earlier_files import earlier_files
from raymotion.report.presentation import Presentation, optional_files, recipes_from
from raymotion.report.publication import publish_sweeps
from raymotion.storage.ledger import staged
from raymotion.storage.workspace import Workspace, checked_name
from raymotion.sweep.result import REPORT, SweepResult
from raymotion.tables import Table


@dataclass(frozen=True)
class Comparison:
    data: str
    synthetic: bool
    sweeps: list[SweepResult]
    report: Path
    files: list[Path]
    recorded: list[Recorded] = field(default_factory=list)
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

    def as_json(self) -> dict[str, Any]:
        sweeps = [sweep.as_json() for sweep in self.sweeps]
        return vars(self) | {"sweeps": sweeps, "recorded": [asdict(record) for record in self.recorded]}


def _method(sweep: SweepResult) -> str:
    """Name the sweep's method, with the variants on its front."""
    variants = sorted({sweep.by_number[number].variant for number in sweep.front} - {""})
    return with_variant(sweep.method, "; ".join(variants))


def compare_sweeps(
    names: Sequence[str | Path], workspace: Workspace, name: str | None, publish: Path | None
) -> Comparison:
    contenders = Contenders.named(names, workspace)
    sweeps = contenders.sweeps
    recorded = contenders.recorded
    corpus = contenders.corpus
    records = dict.fromkeys(record.name for record in recorded)
    default = f"{corpus.name[:40]}-{digest([*(str(sweep.folder) for sweep in sweeps), *records])[:6]}"
    folder = workspace.root / "comparisons" / checked_name(default if name is None else name)
    published = publish_sweeps(sweeps, recorded, corpus, publish) if publish else []
    presentation = Presentation(sweeps, corpus, recorded=recorded)
    with staged(folder, earlier_files) as staging:
        staging.outdated.extend(optional_files())
        files = presentation.save_numbers(staging.path, recipes_from(folder))
        presentation.save_page(name or f"Fronts on {corpus.label}", staging.path / REPORT)
    return Comparison(
        data=corpus.name,
        synthetic=corpus.synthetic,
        sweeps=sweeps,
        report=folder / REPORT,
        files=[*(folder / file.name for file in files), *published],
        recorded=recorded,
        differences=presentation.differences.records(),
        against_papers=presentation.against_papers.records(),
        verdict=presentation.verdict,
        leak=corpus.leak,
    )
