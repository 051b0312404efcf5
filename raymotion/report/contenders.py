"""Open the sweeps, runs and recorded scores that a command names, and check that their scores compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from raymotion.confirmation.recorded import EVALUATIONS, Recorded, recorded_in, weights_hash
from raymotion.data.corpus import Corpus
from raymotion.errors import InputError
from raymotion.report.runs import run_result
from raymotion.storage.workspace import Workspace, is_name
from raymotion.sweep.plan import sweeps_of
from raymotion.sweep.result import SweepResult
from raymotion.sweep.stored import stored_result, stored_sweep
from raymotion.training.job import MODEL_FOLDER
from raymotion.training.stored_runs import find_run, runs_of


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
        """A name means a sweep if there is one, then scores that were recorded of that run's model, and then a run.

        `evaluations/NAME` means recorded scores, whatever else has the name.
        """
        records: dict[str, list[Recorded]] = {}
        opened: dict[Path, tuple[SweepResult, Corpus]] = {}
        for name in names:
            is_sweep = is_name(str(name)) and sweeps_of(workspace).named(str(name)).manifest()
            found = [] if is_sweep else _recorded(str(name), workspace)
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


def _recorded(name: str, workspace: Workspace) -> list[Recorded]:
    records = recorded_in(workspace.root, name.removeprefix(f"{EVALUATIONS}/"))
    run = runs_of(workspace).named(name) if is_name(name) else None
    if run and run.manifest():
        weights = weights_hash(run.path / MODEL_FOLDER)
        return [record for record in records if weights and record.weights == weights]
    outdated = [record for record in records if record.is_outdated(workspace.root)]
    if outdated and len(outdated) == len(records):
        raise InputError(
            f"The scores '{outdated[0].name}' are of a model that {outdated[0].model} no longer holds. Record them "
            "again with `raymotion evaluate --name`, or drop them with `raymotion remove`."
        )
    return [record for record in records if record not in outdated]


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
