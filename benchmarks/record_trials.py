"""Record random trials of a method's default space with their learning curves, for `simulate_search.py`.

Usage, from the checkout's root:
  python -m benchmarks.record_trials METHOD DATA TRIALS OUT.json

Each is a real `quick` run on one core, scored on the validation split at every rung and at its end. Trial 0 has the
recipe's own values. The test split is not used.
"""

import json
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

import raymotion
from raymotion.data.corpus import Corpus
from raymotion.data.windows import scored_windows
from raymotion.errors import DivergedError
from raymotion.search.plan import Plan
from raymotion.search.samplers import random_params
from raymotion.storage.workspace import Workspace
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.run import run_job

MOST_WINDOWS = 150


def learning_curve(plan: Plan, corpus: Corpus, number: int, params: dict[str, Any]) -> list[dict[str, float]]:
    """Give the scores and the seconds of each job of one trial. One that diverges has none."""
    job = replace(plan.job(number, params), is_brief=True, showcase=False)
    curve = []
    try:
        for share in [*plan.rungs(None), None]:
            result = run_job(replace(job, stop_at=share), Callback(), corpus, ProcessGroup(torch.device("cpu")))
            scores = result.metrics | {"share": share or 1.0, "seconds": result.seconds}
            curve.append({name: float(f"{value:.5g}") for name, value in scores.items()})
    except DivergedError:
        return []
    return curve


def thinned(corpus: Corpus) -> Corpus:
    """Keep evenly spaced validation takes, or scoring would take longer than training."""
    every = math.ceil(len(scored_windows(corpus, "validation")) / MOST_WINDOWS)
    held_out = [take for take in corpus.takes if take.rows("validation")]
    dropped = {take for number, take in enumerate(held_out) if number % every}
    takes = [take.replace({"held_out_for": "test"}) if take in dropped else take for take in corpus.takes]
    return replace(corpus, takes=tuple(takes))


def main(method: str, data: str, trials: int, out: Path) -> None:
    torch.set_num_threads(1)
    corpus = thinned(raymotion.load_data(data))
    with tempfile.TemporaryDirectory() as scratch:
        options: dict[str, Any] = {"budget": "quick", "changes": {}, "space": None, "name": None}
        plan = Plan.make(method, corpus, Workspace.at(scratch), seed=0, samples=50, **options)
        assert plan.target is not None
        recorded = []
        for number in range(trials):
            params = random_params(plan, number) if number else plan.baseline
            recorded.append({"params": params, "curve": learning_curve(plan, corpus, number, params)})
            task = {"method": method, "data": corpus.name, "min_apd": plan.target.apd, "trials": recorded}
            out.write_text(json.dumps(task))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
