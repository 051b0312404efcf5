"""How far some work is, and the point that it recommends."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from raymotion.errors import InputError
from raymotion.inventory.work import Work
from raymotion.results.columns import COLUMNS, with_derived
from raymotion.results.outcome import ERROR_FILE
from raymotion.results.point import Point
from raymotion.storage.formats import CORPUS
from raymotion.storage.run_folder import STATUS_FILE, RunFolder
from raymotion.storage.workspace import Workspace

Summary = dict[str, Any]


def summary(work: Work) -> Summary:
    """Describe work, as `--json` has it."""
    manifest = work.manifest
    found: Summary = {"name": work.name, "kind": work.kind, "method": manifest and manifest.identity["method"]}
    found |= {"data": manifest and (manifest.data or None), "synthetic": manifest and manifest.synthetic}
    found |= {"folder": work.path, "bytes": _size(work.path), "state": "damaged"}
    found |= {"split": None, "best": None, "trials": None, "leak": ""}
    with suppress(InputError):
        found |= _state_of(work)
    is_running = work.is_running
    if is_running:
        found["state"] = "running"
    return found | {"jobs": (work.read(STATUS_FILE) or []) if is_running else []}


def _state_of(work: Work) -> Summary:
    if work.kind == "evaluation":
        return _of_evaluation(work)
    if work.folder is None:
        return {"state": "finished"}
    work.folder.stored()
    if work.kind == "study":
        return {"state": "finished" if (work.path / "plot.png").exists() else "unfinished"}
    return _of_sweep(work.folder, work.workspace) if work.kind == "sweep" else _of_run(work.folder, work.workspace)


def _of_sweep(folder: RunFolder, workspace: Workspace) -> Summary:
    from raymotion.results.store import read_sweep

    sweep = read_sweep(folder, workspace, _unstored_paper_apd(folder, workspace))
    started = len(sweep.trials) + len(sweep.unfinished)
    states = Counter[str](trial.state for trial in sweep.trials)
    trials = {"planned": max(sweep.planned or 0, started), "started": started, "finished": len(sweep.trials), **states}
    state = "finished" if sweep.is_finished and sweep.trials else "unfinished"
    chosen = sweep.recommendation.point if sweep.recommendation else None
    return {"state": state, "trials": trials, "split": "validation"} | _best(chosen, sweep.fingerprint, workspace)


def _unstored_paper_apd(folder: RunFolder, workspace: Workspace) -> float | None:
    """Look up the APD that a sweep aims at, if its manifest lacks that. This imports its method."""
    manifest = folder.stored()
    if manifest.paper_apd is None:
        from raymotion.results.opening import corpus_of
        from raymotion.results.papers import paper_apd

        with suppress(InputError):  # Its method or its data may be gone.
            return paper_apd(manifest.identity["method"], corpus_of(folder, workspace), manifest.identity["samples"])
    return None


def _of_run(folder: RunFolder, workspace: Workspace) -> Summary:
    from raymotion.results.store import read_run

    run = read_run(folder)
    if run is None:
        return {"state": "failed" if any(copy.has(ERROR_FILE) for copy in folder.copies) else "unfinished"}
    chosen = run.recommendation.point if run.recommendation else run.tested[0]
    return {"state": "finished", "split": chosen.split} | _best(chosen, run.fingerprint, workspace)


def _of_evaluation(work: Work) -> Summary:
    """Show its test scores under the default protocol, if it has those."""
    records = work.records.values()
    shown = max(records, key=lambda own: (own.point.split == "test", own.point.protocol == "dlow"), default=None)
    if shown is None:
        return {}
    corpora = map(CORPUS.read, work.workspace.corpora.glob("*/corpus.json"))
    synthetic = next((each["synthetic"] for each in corpora if each["fingerprint"] == shown.fingerprint), None)
    found = {"state": "finished", "data": shown.data, "synthetic": synthetic, "split": shown.point.split}
    found["records"] = [name.removesuffix(".json") for name in work.records]
    return found | _best(shown.point, shown.fingerprint, work.workspace)


def _best(point: Point | None, fingerprint: str, workspace: Workspace) -> Summary:
    if point is None:
        return {}
    metrics = with_derived(point).metrics
    scores = {column.name: metrics[column.name] for column in COLUMNS if column.in_list and column.name in metrics}
    best = {"trial": point.trial, "diversity": point.diversity, "metrics": scores}
    return {"best": best, "leak": _leak(fingerprint, workspace)}


def _leak(fingerprint: str, workspace: Workspace) -> str:
    from raymotion.datasets.leaks import cached_leak

    leak = cached_leak(fingerprint, workspace)
    if leak is not None:
        return leak
    from raymotion.datasets.catalog import find_corpus

    with suppress(InputError):
        corpus = find_corpus(fingerprint, workspace)
        return corpus.leak if corpus else ""
    return ""


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # A running job renames and removes files.
                total += os.lstat(f"{parent}/{name}").st_size
    return total
