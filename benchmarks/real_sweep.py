"""Run one of the simulated sweeps for real, to check the simulation.

Usage, from the checkout's root, with the record's data imported under its name:
  python -m benchmarks.real_sweep RECORD.json SAMPLER TRIALS

It prints the chosen trial's ADE, to set beside `ade_from` and `ade_to` in the row of `simulate_search.py`. The models
have the recorded trials' seed and validation windows, and the sampler draws other trials than the recorded ones.
"""

import json
import sys
import tempfile
from pathlib import Path

import torch

import raymotion
from benchmarks.record_trials import thinned
from benchmarks.simulate_search import task_of


def main(record: Path, sampler: str, trials: int) -> None:
    torch.set_num_threads(1)
    with task_of(record) as task, tempfile.TemporaryDirectory() as scratch:
        plan = task.plan
        space = plan.space.model_dump(mode="json", exclude={"startup_trials", "budgets"}, exclude_none=True)
        corpus = thinned(raymotion.load_data(plan.data))
        result = raymotion.run_sweep(
            plan.method, corpus, space=space | {"sampler": sampler}, trials=trials, workspace=scratch, address="none"
        )
        assert result.recommended is not None
        scores = {name: result.recommended["metrics"][name] for name in ("apd", "ade", "pose_outliers")}
        seconds = sum(trial.seconds for trial in result.trials)
        row = {"task": task.name, "sampler": sampler, "trials": trials, "baseline_ade": result.trials[0].metrics["ade"]}
        print(json.dumps(row | scores | {"core_seconds": seconds}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
