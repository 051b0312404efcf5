"""Open results by name, with their data and method, and check that several compare."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from raymotion.data.corpus import Corpus
from raymotion.datasets.catalog import DEMO, find_corpus, open_corpus
from raymotion.errors import InputError, unknown
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.own_metrics import require_same_code
from raymotion.evaluation.predictor import Predictor
from raymotion.methods.model import load_model
from raymotion.methods.registry import display_name_of
from raymotion.results.confirmed import CONFIRMED
from raymotion.results.outcome import OUTCOME_FILE
from raymotion.results.papers import paper_apd, paper_of
from raymotion.results.point import merged
from raymotion.results.record import Results
from raymotion.results.recorded import EVALUATIONS, Recorded, recorded_in, weights_hash
from raymotion.results.store import read_run, read_sweep
from raymotion.storage.run_folder import MODEL_FOLDER, RunFolder, runs_of, sweeps_of
from raymotion.storage.workspace import Workspace, is_name


def open_sweep(folder: RunFolder, workspace: Workspace, corpus: Corpus | None = None) -> tuple[Results, Corpus]:
    """Fetch a sweep's finished trials from the storage, and read it. Its `corpus` may be open already."""
    corpus = corpus or corpus_of(folder, workspace)
    identity = folder.stored().identity
    folder.sync("trials", CONFIRMED)
    results = read_sweep(folder, workspace, paper_apd(identity["method"], corpus, identity["samples"]))
    return _described(results, corpus), corpus


def open_run(folder: RunFolder, workspace: Workspace) -> tuple[Results, Corpus]:
    """Fetch a finished run from the storage, and read it."""
    folder.sync()
    if not folder.local.has(OUTCOME_FILE):
        raise InputError(f"The run '{folder.name}' has not finished. Repeat its command to go on.")
    corpus = corpus_of(folder, workspace)
    model = load_model(folder.path, "cpu")
    results = read_run(folder, merged(*model.method.recipe.departures, *model.provenance.notes))
    assert results is not None
    still = Predictor(lambda history, _: history[:, None, -1:].expand(-1, 1, corpus.spec.horizon, -1, -1), 1)
    reference = {"apd": 0.0} | Evaluator(corpus, "validation").score(still, ["ade"]).metrics
    return _described(replace(results, reference=reference), corpus), corpus


def _described(results: Results, corpus: Corpus) -> Results:
    method = results.method
    return replace(
        results,
        synthetic=corpus.synthetic,
        leak=corpus.leak,
        display_name=display_name_of(method),
        paper=paper_of(method),
    )


def corpus_of(folder: RunFolder, workspace: Workspace) -> Corpus:
    """Open the corpus that some stored work is on."""
    manifest = folder.stored()
    work = f"The {folder.format.kind} '{folder.name}' is"
    return _corpus_with(manifest.identity["data"], manifest.data, work, workspace)


def _corpus_with(fingerprint: str, name: str, whose: str, workspace: Workspace) -> Corpus:
    corpus = find_corpus(fingerprint, workspace)
    if corpus is None and name == DEMO:
        corpus = open_corpus(DEMO, workspace)
    if corpus is None or corpus.fingerprint != fingerprint:
        raise InputError(f"{whose} on '{name}', which {workspace.root} lacks. Import it.")
    return replace(corpus, name=name)  # The same data may also be there under another name.


def find_sweep(name: str | Path, workspace: Workspace) -> tuple[RunFolder, Workspace]:
    """Find a sweep by its name or its folder, and the workspace that holds it."""
    if found := sweeps_of(workspace).find(name):
        return found
    names = sorted(file.parent.name for file in workspace.root.glob("sweeps/*/sweep.json"))
    if not names:
        raise InputError(f"There is no sweep '{name}' in {workspace.storage}. Check --workspace and --storage.")
    raise unknown("sweep", name, names)


class Compared(NamedTuple):
    """Results on the same data, with the same number of samples."""

    results: list[Results]
    recorded: list[Recorded]
    corpus: Corpus
    samples: int


def open_compared(names: Sequence[str | Path], workspace: Workspace, on_test: bool = False) -> Compared:
    """Open what `compare` or `paper` names.

    A name means a sweep if there is one, then scores that were recorded of that run's model, and then a run.
    `evaluations/NAME` means recorded scores, whatever else has the name. Test scores exist under every protocol, so
    `on_test` only grids, whose validation scores are shown too, must share one.
    """
    records: dict[str, list[Recorded]] = {}
    opened: dict[Path, tuple[Results, Corpus]] = {}
    for name in names:
        is_sweep = is_name(str(name)) and sweeps_of(workspace).named(str(name)).manifest()
        if found := [] if is_sweep else _recorded(str(name), workspace):
            records[str(name)] = found
            continue
        run = None if is_sweep else runs_of(workspace).find(name)
        results, corpus = open_run(*run) if run else open_sweep(*find_sweep(name, workspace))
        opened[results.folder] = (results, corpus)
    if not (opened or records):
        raise InputError("Name at least one sweep or run to compare.")
    first: Results | Recorded
    if opened:
        first, corpus = next(iter(opened.values()))
    else:
        first = max((each for found in records.values() for each in found), key=lambda each: each.samples)
        corpus = _corpus_with(first.fingerprint, first.data, f"The scores '{first.name}' are", workspace)
    results_found = [results for results, _ in opened.values()]
    for results in results_found:
        _require_alike(first, results)
    for one, other in pairwise(each for each in results_found if each.is_grid or not on_test):
        if one.protocol != other.protocol:
            raise InputError(
                f"'{one.name}' and '{other.name}' do not compare: they are validated under {one.protocol} and "
                f"{other.protocol}. Sweep them with the same --protocol."
            )
    recorded = [record for found in records.values() for record in _alike(first, found)]
    every: list[Results | Recorded] = [*results_found, *recorded]
    require_same_code((each.name, metric) for each in every for metric in each.own_metrics)
    return Compared(results_found, recorded, corpus, first.samples)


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


def _alike(first: Results | Recorded, records: list[Recorded]) -> list[Recorded]:
    """Keep the scores that compare with the first. One name may have some on other data, or with another K."""
    alike = [record for record in records if record.compares_with(first.fingerprint, first.samples)]
    if not alike:
        _require_alike(first, max(records, key=lambda record: record.fingerprint == first.fingerprint))
    return alike


def _require_alike(first: Results | Recorded, other: Results | Recorded) -> None:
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
