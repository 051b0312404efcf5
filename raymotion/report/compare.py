"""`compare`: several sweeps' fronts, and any recorded scores, in one report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from raymotion.confirmation.recorded import Recorded, recorded_in
from raymotion.errors import InputError
from raymotion.evaluation.point import with_variant
from raymotion.files import digest
from raymotion.report.earlier_files import earlier_files
from raymotion.report.presentation import Presentation, optional_files, recipes_from
from raymotion.report.publication import publish_sweeps
from raymotion.storage.ledger import staged
from raymotion.storage.workspace import Workspace, checked_name
from raymotion.sweep.plan import Plan, sweeps_of
from raymotion.sweep.result import REPORT, SweepResult
from raymotion.sweep.stored import stored_result, stored_sweep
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
    records = {}
    opened = {}
    for each in names:
        found = recorded_in(workspace.root, str(each))
        if found and not sweeps_of(workspace).named(str(each)).manifest():
            records[str(each)] = found
        else:
            plan, corpus = stored_sweep(each, workspace)
            opened[plan.folder.path] = (plan, corpus)
    if not opened:
        raise InputError("Name at least one sweep to compare.")
    plans = [plan for plan, _ in opened.values()]
    first, corpus = next(iter(opened.values()))
    for plan in plans:
        _require_alike(first, plan.folder.name, plan)
    recorded = [record for found in records.values() for record in _alike(first, found)]
    sweeps = [stored_result(plan, corpus) for plan in plans]

    default = f"{corpus.name[:40]}-{digest([*(str(sweep.folder) for sweep in sweeps), *records])[:6]}"
    folder = workspace.root / "comparisons" / checked_name(default if name is None else name)
    published = publish_sweeps(sweeps, recorded, corpus, publish) if publish else []
    presentation = Presentation(sweeps, corpus, recorded=recorded)
    with staged(folder, optional_files(), earlier_files) as scratch:
        files = presentation.save_numbers(scratch, recipes_from(folder))
        presentation.save_page(name or f"Fronts on {corpus.label}", scratch / REPORT)
    return Comparison(
        data=corpus.name,
        synthetic=corpus.synthetic,
        sweeps=sweeps,
        report=folder / REPORT,
        files=[*(folder / file.name for file in files), *published],
        recorded=recorded,
        differences=presentation.differences.records(),
        against_papers=presentation.against_papers.records(),
    )


def _alike(first: Plan, records: list[Recorded]) -> list[Recorded]:
    """Keep the scores that compare with the sweep. One name may have some on other data, or with another K."""
    alike = [record for record in records if record.compares_with(first.fingerprint, first.samples)]
    if not alike:
        nearest = max(records, key=lambda record: record.fingerprint == first.fingerprint)
        _require_alike(first, nearest.name, nearest)
    return alike


def _require_alike(first: Plan, name: str, other: Plan | Recorded) -> None:
    pair = f"'{first.folder.name}' and '{name}' do not compare"
    if other.fingerprint != first.fingerprint:
        raise InputError(
            f"{pair}: they are on different data, '{first.data}' ({first.fingerprint}) and '{other.data}' "
            f"({other.fingerprint}). Compare sweeps on the same --data."
        )
    if other.samples != first.samples:
        raise InputError(
            f"{pair}: their protocols differ, with {first.samples} and {other.samples} samples a window. Compare "
            "sweeps with the same --samples."
        )
