"""How far some work is, and its best scores."""

import json
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from raymotion.errors import InputError
from raymotion.inventory.best import recommended_in_range, recommended_in_sweep
from raymotion.inventory.work import Work
from raymotion.storage.run_folder import STATUS_FILE

SCORES = ("apd", "ade", "energy", "pose_outliers")
_NEW_TRIAL = b'{"op_code":4,'
"""How Optuna's journal begins that entry."""

Record = dict[str, Any]


def summary(work: Work) -> Record:
    """Describe work. Its `best` point is the one that it recommends."""
    found: Record = {"name": work.name, "kind": work.kind, "method": work.identity.get("method")}
    found |= _data_of(work) | {"folder": work.path, "bytes": _size(work.path)}
    found |= {"split": None, "best": None, "trials": None}
    found |= {"sweep": _of_sweep, "run": _of_run, "evaluation": _of_evaluation}.get(work.kind, _of_other)(work)
    if work.kind != "comparison" and not (work.manifest or work.records):
        found["state"] = "damaged"
    found["leak"] = _leak(work, found.get("fingerprint") or work.identity.get("data", "")) if found["best"] else ""
    is_running = work.is_running
    if is_running:
        found["state"] = "running"
    return found | {"jobs": (work.read(STATUS_FILE) or []) if is_running else []}


def _data_of(work: Work) -> Record:
    """Name the work's data, and tell whether it is synthetic. Earlier releases stored that only with each model."""
    if "synthetic" in work.manifest:
        return {key: work.manifest[key] for key in ("data", "synthetic")}
    model = next(work.path.glob("**/model/model.json"), None)
    manifest = work.read(model.relative_to(work.path).as_posix()) if model else None
    trained = manifest["provenance"] if manifest else {}
    return {"data": work.manifest.get("data", trained.get("data")), "synthetic": trained.get("synthetic")}


def _of_sweep(work: Work) -> Record:
    lines = work.content("journal.log").splitlines()
    started = sum(line.startswith(_NEW_TRIAL) for line in lines)
    trials = {}
    for line in lines:
        if b'"record"' in line:
            with suppress(ValueError, KeyError):  # The last line may be half written.
                record = json.loads(line)["user_attr"]["record"]
                trials[record["number"]] = record
    planned = max(work.manifest.get("planned") or 0, started)
    is_finished = 0 < planned <= len(trials) and not work.manifest.get("searching")
    states = Counter(trial["state"] for trial in trials.values())
    return {
        "state": "finished" if is_finished else "unfinished",
        "trials": {"planned": planned, "started": started, "finished": len(trials), **states},
        "split": "validation",
        "best": _shown(recommended_in_sweep(work)) if trials else None,
    }


def _of_run(work: Work) -> Record:
    outcome = work.read("outcome.json")
    if not outcome:
        return {"state": "failed" if work.content("error.txt") else "unfinished"}
    is_full = work.identity.get("split") == "full"
    # Test scores choose nothing, so a model of the full split is shown at the middle of its range.
    best = recommended_in_range(outcome["points"]) if outcome.get("points") and not is_full else outcome
    return {"state": "finished", "split": "test" if is_full else "validation", "best": _shown(best)}


def _of_evaluation(work: Work) -> Record:
    """Show its test scores under the default protocol, if it has those."""
    records = work.records.values()
    shown = max(records, key=lambda own: (own["split"] == "test", own["protocol"] == "dlow"), default=None)
    if shown is None:
        return {}
    found = {"state": "finished", "data": shown["data"], "split": shown["split"], "best": _shown(shown)}
    found["synthetic"] = _corpus_manifest(work, shown["fingerprint"]).get("synthetic")
    return found | {"fingerprint": shown["fingerprint"], "records": [name[:-5] for name in work.records]}


def _corpus_manifest(work: Work, fingerprint: str) -> Record:
    manifests = (json.loads(file.read_bytes()) for file in work.workspace.corpora.glob("*/corpus.json"))
    return next((each for each in manifests if each.get("fingerprint") == fingerprint), {})


def _leak(work: Work, fingerprint: str) -> str:
    from raymotion.datasets.leaks import cached_leak

    leak = cached_leak(fingerprint, work.workspace)
    if leak is not None:
        return leak
    from raymotion.datasets.catalog import find_corpus

    with suppress(InputError):
        corpus = find_corpus(fingerprint, work.workspace)
        return corpus.leak if corpus else ""
    return ""


def _of_other(work: Work) -> Record:
    is_finished = work.kind == "comparison" or (work.path / "plot.png").exists()
    return {"state": "finished" if is_finished else "unfinished"}


def _shown(best: Record | None) -> Record | None:
    if best is None:
        return None
    scores = {name: best["metrics"][name] for name in SCORES if name in best["metrics"]}
    return {"trial": best.get("trial"), "diversity": best.get("diversity"), "metrics": scores}


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # A running job renames and removes files.
                total += os.lstat(f"{parent}/{name}").st_size
    return total
