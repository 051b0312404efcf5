"""How far some work is, and its best scores."""

import json
import math
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from raymotion.inventory.work import Work
from raymotion.limits import NATURAL
from raymotion.storage.run_folder import STATUS_FILE

SCORES = ("apd", "ade", "energy", "pose_outliers")
_NEW_TRIAL = b'{"op_code":4,'
"""How Optuna's journal begins that entry."""

Record = dict[str, Any]


def summary(work: Work) -> Record:
    """Describe work. Its `best` point is the most accurate within the constraints, and a natural one if any is."""
    found: Record = {"name": work.name, "kind": work.kind, "method": work.identity.get("method")}
    found |= _data_of(work) | {"folder": work.path, "bytes": _size(work.path)}
    found |= {"split": None, "best": None, "trials": None}
    found |= {"sweep": _of_sweep, "run": _of_run}.get(work.kind, _of_other)(work)
    if work.kind != "comparison" and not work.manifest:
        found["state"] = "damaged"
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
    points = []
    for trial in trials.values():
        whole = {"metrics": trial["metrics"], "feasible": trial["state"] == "complete" and not trial["violations"]}
        places = trial.get("by_diversity") or [whole]
        points += [place | {"trial": trial["number"]} for place in places if place["feasible"]]

    planned = max(work.manifest.get("planned") or 0, started)
    is_finished = 0 < planned <= len(trials) and not work.manifest.get("searching")
    states = Counter(trial["state"] for trial in trials.values())
    return {
        "state": "finished" if is_finished else "unfinished",
        "trials": {"planned": planned, "started": started, "finished": len(trials), **states},
        "split": "validation",
        "best": _best(points),
    }


def _of_run(work: Work) -> Record:
    outcome = work.read("outcome.json")
    if not outcome:
        return {"state": "failed" if work.content("error.txt") else "unfinished"}
    return {
        "state": "finished",
        "split": "test" if work.identity.get("split") == "full" else "validation",
        # Test scores choose nothing, so a model of the full split is shown at the middle of its range.
        "best": _best([outcome] if work.identity.get("split") == "full" else outcome.get("points") or [outcome]),
    }


def _of_other(work: Work) -> Record:
    is_finished = work.kind == "comparison" or (work.path / "plot.png").exists()
    return {"state": "finished" if is_finished else "unfinished"}


def _best(points: list[Record]) -> Record | None:
    def rank(point: Record) -> tuple[bool, float]:
        return point["metrics"].get("pose_outliers", 0) > NATURAL, point["metrics"].get("ade", math.inf)

    if not points:
        return None
    best = min(points, key=rank)
    scores = {name: best["metrics"][name] for name in SCORES if name in best["metrics"]}
    return {"trial": best.get("trial"), "diversity": best.get("diversity"), "metrics": scores}


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # A running job renames and removes files.
                total += os.lstat(f"{parent}/{name}").st_size
    return total
