"""Open the sweeps, runs and recorded scores that a command names, and check that their scores compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from raymotion.confirmation.recorded import Recorded, recorded_in
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.report.runs import run_result
from raymotion.storage.workspace import Workspace, is_name
from raymotion.sweep.plan import sweeps_of
from raymotion.sweep.result import SweepResult
from raymotion.sweep.stored import stored_result, stored_sweep
from raymotion.training.stored_runs import find_run


class _Basis(NamedTuple):
    name: str
    data: str
    fingerprint: str
    samples: int


@dataclass(frozen=True)
class Contenders:
    sweeps: list[SweepResult]
    """A run is among them as a `RunResult`."""
    recorded: list[Recorded]
    corpus: Corpus

    @classmethod
    def named(cls, names: Sequence[str | Path], workspace: Workspace) -> Self:
        """A name means a sweep if there is one, then recorded scores, and then a run."""
        records: dict[str, list[Recorded]] = {}
        opened: dict[Path, tuple[SweepResult, Corpus]] = {}
        for name in names:
            is_sweep = is_name(str(name)) and sweeps_of(workspace).named(str(name)).manifest()
            found = [] if is_sweep else recorded_in(workspace.root, str(name))
            run = None if is_sweep or found else find_run(name, workspace)
            if run:
                result, found, corpus = run_result(*run)
                opened[result.folder] = (result, corpus)
            elif not found:
                plan, corpus = stored_sweep(name, workspace)
                opened[plan.folder.path] = (stored_result(plan, corpus), corpus)
            if found:
                records[str(name)] = found
        if not opened:
            raise InputError("Name at least one sweep or run to compare.")

        bases = [_Basis(each.name, corpus.name, corpus.fingerprint, each.samples) for each, corpus in opened.values()]
        for basis in bases:
            _require_alike(bases[0], basis)
        recorded = [record for found in records.values() for record in _alike(bases[0], found)]
        _, corpus = next(iter(opened.values()))
        return cls([sweep for sweep, _ in opened.values()], recorded, corpus)


def _alike(first: _Basis, records: list[Recorded]) -> list[Recorded]:
    """Keep the scores that compare with the first. One name may have some on other data, or with another K."""
    alike = [record for record in records if record.compares_with(first.fingerprint, first.samples)]
    if not alike:
        _require_alike(first, max(records, key=lambda record: record.fingerprint == first.fingerprint))
    return alike


def _require_alike(first: _Basis, other: _Basis | Recorded) -> None:
    pair = f"'{first.name}' and '{other.name}' do not compare"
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
