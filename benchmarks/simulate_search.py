"""Run the real scheduler and samplers against recorded trials, in simulated time.

Usage, from the checkout's root, with each record's data imported under its name:
  python -m benchmarks.simulate_search RECORD.json... [--seeds 100] [--slots 1 2 16 64] [--picture FILE.png]

Regret is by how many percent the utility of the trial that a search would recommend is under the surrogate's best.
Finalists and the front cost every sampler the same, and are left out.
"""

import argparse
import heapq
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

import raymotion
from benchmarks.surrogate import Surrogate
from raymotion.results.point import Point
from raymotion.results.trial import Rung, Trial, TrialHistory
from raymotion.search.halving import expected_scores
from raymotion.search.plan import Plan
from raymotion.search.samplers import random_params, suggest
from raymotion.search.scheduler import Done, Promote, Prune, Scheduler, Start
from raymotion.storage.run_folder import sweeps_of
from raymotion.storage.workspace import Workspace
from raymotion.training.job import JobKey

REFERENCE = {"apd": 0.0, "ade": 1e-3}
"""So small that the utility is an exact logarithm."""
CANDIDATES = 3000
"""The best of so many random trials counts as the best there is."""


@dataclass(frozen=True)
class Task:
    name: str
    plan: Plan
    surrogate: Surrogate

    @cached_property
    def best(self) -> float:
        return float(self.surrogate.expected([random_params(self.plan, seed) for seed in range(CANDIDATES)]).max())

    def point(self, utility: float) -> Point:
        """Make a natural point on target with this utility."""
        assert self.plan.target is not None
        ade = 0.02 * REFERENCE["ade"] * math.sinh(-utility)
        return Point({"apd": self.plan.target.apd, "ade": ade, "pose_outliers": 0.0, "limb_stretch": 0.0})


@dataclass(frozen=True)
class Outcome:
    core_seconds: list[float]
    regrets: list[float]
    """After each job."""
    seconds: float

    def regret_at(self, core_seconds: np.ndarray) -> np.ndarray:
        latest = np.searchsorted(self.core_seconds, core_seconds, side="right") - 1
        return np.array(self.regrets)[latest.clip(0)]


@contextmanager
def task_of(record: Path) -> Iterator[Task]:
    recorded = json.loads(record.read_text())
    corpus = raymotion.load_data(recorded["data"])
    options: dict[str, Any] = {"budget": "quick", "changes": {}, "space": None, "name": None, "seed": 0, "samples": 50}
    with tempfile.TemporaryDirectory() as scratch:
        plan = Plan.make(recorded["method"], corpus, Workspace.at(scratch), min_apd=recorded["min_apd"], **options)
        # The surrogate knows nothing beyond the ranges.
        plan = replace(plan, space=plan.space.model_copy(update={"finalists": 0, "front": (), "widen": False}))
        sweeps_of(plan.workspace).claim(plan.folder, plan.identity, **plan.details(corpus, REFERENCE))
        surrogate = Surrogate(plan, plan.utility(REFERENCE), recorded["trials"])
        yield Task(f"{recorded['method']} on {recorded['data']}", plan, surrogate)


def simulate(task: Task, sampler: str, trials: int, slots: int, seed: int) -> Outcome:
    plan = replace(task.plan, space=task.plan.space.model_copy(update={"sampler": sampler}))
    sampled = replace(plan, seed=seed)
    utility = plan.utility(REFERENCE)
    histories: dict[int, TrialHistory] = {}
    scheduler = Scheduler(plan, histories, trials)
    scheduler.slots = slots
    curves, truth = {}, {}
    running: list[tuple[float, int, float, JobKey]] = []
    now, spent, regrets = 0.0, [0.0], []
    while not isinstance(decision := scheduler.decide([job for *_, job in running]), Done | Prune):
        if isinstance(decision, Start | Promote) and len(running) < slots:
            number = decision.job.number
            history = histories.setdefault(number, TrialHistory(number))
            history.promoted_from = history.share
            if isinstance(decision, Start):
                history.params = plan.fixed_params(number) or suggest(sampled, histories, utility, number)
                curves[number] = task.surrogate.run(history.params, np.random.default_rng([seed, number]))
                truth[number] = float(task.surrogate.expected([history.params])[0])
            share = min(curves[number], key=lambda own: abs(own - (decision.job.stop_at or 1)))
            heapq.heappush(running, (now + curves[number][share][1], number, share, decision.job))
            continue
        now, number, share, job = heapq.heappop(running)
        score, seconds = curves[number][share]
        if job.stop_at:
            histories[number].rungs.append(Rung(job.stop_at, [task.point(score)], seconds, []))
        else:
            histories[number].finished = Trial(number, "complete", {}, [task.point(score)], seconds=seconds)
        # As in a real sweep, only a complete trial can be recommended.
        complete = {number: each for number, each in histories.items() if each.finished}
        chosen = utility.ranking(expected_scores(complete, utility))[0] if complete else 0
        spent.append(spent[-1] + seconds)
        regrets.append(100 * (task.best - truth[chosen]))
    return Outcome(spent[1:], regrets, now)


def mean_and_margin(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean over the first axis, and half of its 95% interval."""
    return np.mean(values, axis=0), 1.96 * np.std(values, axis=0, ddof=1) / math.sqrt(len(values))


def main(
    records: Sequence[Path], seeds: int, trials: Sequence[int], slots: Sequence[int], samplers: Sequence[str], out: Path
) -> None:
    """Simulate every number of trials on the first count of slots, and the last number on all the counts."""
    torch.set_num_threads(1)
    settings = [(count, slots[0]) for count in trials] + [(trials[-1], count) for count in slots[1:]]
    for record in records:
        with task_of(record) as task:
            baseline = 100 * (task.best - task.surrogate.expected([task.plan.baseline])[0])
            facts = {"task": task.name, "baseline": baseline, "fit": task.surrogate.fit}
            facts |= {"rung_fit": task.surrogate.rung_fit, "noise": 100 * task.surrogate.noise[-1]}
            for sampler in samplers:
                for count, at_once in settings:
                    outcomes = [simulate(task, sampler, count, at_once, seed) for seed in range(seeds)]
                    regret, margin = mean_and_margin([each.regrets[-1] for each in outcomes])
                    row = facts | {"sampler": sampler, "trials": count, "slots": at_once, "seeds": seeds}
                    row |= {"regret": regret, "margin": margin}
                    row |= {"core_seconds": np.mean([each.core_seconds[-1] for each in outcomes])}
                    row |= {"seconds": np.mean([each.seconds for each in outcomes])}
                    with out.open("a") as file:
                        print(json.dumps(row), file=file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("records", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--trials", nargs="+", type=int, default=[8, 16, 32])
    parser.add_argument("--slots", nargs="+", type=int, default=[1, 2, 16, 64])
    parser.add_argument("--samplers", nargs="+", default=["random", "tpe"])
    parser.add_argument("--out", type=Path, required=True)
    main(**vars(parser.parse_args()))
