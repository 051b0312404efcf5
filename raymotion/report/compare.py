"""`compare`: several sweeps' fronts in one report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.errors import InputError
from raymotion.files import digest
from raymotion.report.presentation import Presentation
from raymotion.report.publication import publish_sweeps
from raymotion.storage.workspace import Workspace, checked_name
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

    def table(self) -> Table:
        rows = [
            [sweep.name, sweep.method, sweep.budget, len(sweep.trials), len(sweep.front_points), sweep.hypervolume]
            for sweep in self.sweeps
        ]
        return Table(["sweep", "method", "budget", "trials", "front", "hypervolume"], rows)

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"sweeps": [sweep.as_json() for sweep in self.sweeps]}


def compare_sweeps(
    sweeps: Sequence[str | Path], workspace: Workspace, name: str | None, publish: Path | None
) -> Comparison:
    if not sweeps:
        raise InputError("Name at least one sweep to compare.")
    opened = list({plan.folder.path: (plan, c) for plan, c in (stored_sweep(s, workspace) for s in sweeps)}.values())
    first, corpus = opened[0]
    for plan, _ in opened:
        pair = f"'{first.folder.name}' and '{plan.folder.name}' do not compare"
        if plan.fingerprint != first.fingerprint:
            raise InputError(
                f"{pair}: they are on different data, '{first.data}' ({first.fingerprint}) and '{plan.data}' "
                f"({plan.fingerprint}). Compare sweeps on the same --data."
            )
        if plan.samples != first.samples:
            raise InputError(
                f"{pair}: their protocols differ, with {first.samples} and {plan.samples} samples a window. Compare "
                "sweeps with the same --samples."
            )
    results = [stored_result(plan, corpus) for plan, _ in opened]
    default = f"{corpus.name[:40]}-{digest([str(result.folder) for result in results])[:6]}"
    folder = workspace.root / "comparisons" / checked_name(default if name is None else name)
    presentation = Presentation(results, corpus)
    files = presentation.save_numbers(folder) + (publish_sweeps(results, corpus, publish) if publish else [])
    report = presentation.save_page(name or f"Fronts on {corpus.label}", folder / REPORT)
    return Comparison(corpus.name, corpus.synthetic, results, report, files)
