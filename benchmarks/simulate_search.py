"""Run the real scheduler and samplers against recorded trials, in simulated time.

Usage, from the checkout's root, with each record's data imported under its name:
  python -m benchmarks.simulate_search RECORD.json... --out ROWS.jsonl

Each sampler is simulated for every number of trials on one slot, and for the first number on the further slots. Each
adds a row, and the picture of all the file's rows is drawn beside it. `plain` is random search without rungs.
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
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import raymotion
from benchmarks.surrogate import Surrogate
from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import tidy
from raymotion.results.trial import Rung, Trial, TrialHistory
from raymotion.search.halving import expected_scores
from raymotion.search.plan import Plan
from raymotion.search.samplers import random_params, suggest
from raymotion.search.scheduler import Done, Promote, Prune, Scheduler, Start
from raymotion.search.space import SearchSpace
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


class Outcome(NamedTuple):
    regret: float
    core_seconds: float
    seconds: float
    ade: float
    """The chosen trial's own, with its luck, as a real sweep shows it."""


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
    settings = task.plan.space.model_dump(exclude={"startup_trials"}) | {"sampler": sampler}
    if sampler == "plain":
        settings |= {"sampler": "random", "stopping": {"rungs": []}}
    plan = replace(task.plan, space=SearchSpace.parse(settings, "The simulated space"))
    sampled = replace(plan, seed=seed)
    utility = plan.utility(REFERENCE)
    histories: dict[int, TrialHistory] = {}
    scheduler = Scheduler(plan, histories, trials)
    scheduler.slots = slots
    curves = {}
    running: list[tuple[float, int, float, JobKey]] = []
    now = spent = 0.0
    while not isinstance(decision := scheduler.decide([job for *_, job in running]), Done | Prune):
        if isinstance(decision, Start | Promote) and len(running) < slots:
            number = decision.job.number
            history = histories.setdefault(number, TrialHistory(number))
            history.promoted_from = history.share
            if isinstance(decision, Start):
                history.params = plan.fixed_params(number) or suggest(sampled, histories, utility, number)
                curves[number] = task.surrogate.run(history.params, np.random.default_rng([seed, number]))
            share = min(curves[number], key=lambda own: abs(own - (decision.job.stop_at or 1)))
            seconds = sum(job[1] for stop, job in curves[number].items() if history.share + 1e-3 < stop <= share)
            spent += seconds
            heapq.heappush(running, (now + seconds, number, share, decision.job))
            continue
        now, number, share, job = heapq.heappop(running)
        point, seconds = curves[number][share]
        if job.stop_at:
            histories[number].rungs.append(Rung(job.stop_at, [point], seconds, []))
        else:
            histories[number].finished = Trial(number, "complete", {}, [replace(point, trial=number)], seconds=seconds)
    # As in a real sweep, only a complete trial can be recommended.
    complete = {number: each for number, each in histories.items() if each.finished}
    chosen = utility.ranking(expected_scores(complete, utility))[0]
    regret = 100 * (task.best - task.surrogate.expected([histories[chosen].params])[0])
    return Outcome(regret, spent, now, curves[chosen][1.0][0].metrics["ade"])


def row_of(task: Task, sampler: str, trials: int, slots: int, seeds: int) -> dict[str, Any]:
    """Give the means over the seeds, half of the regret's 95% interval, and the ADEs of 90% of the sweeps."""
    outcomes = np.array([simulate(task, sampler, trials, slots, seed) for seed in range(seeds)])
    row = {"task": task.name, "sampler": sampler, "trials": trials, "slots": slots, "seeds": seeds}
    figures = dict(zip(Outcome._fields, outcomes.mean(0), strict=True))
    figures["margin"] = 1.96 * outcomes[:, 0].std(ddof=1) / math.sqrt(seeds)
    figures["ade_from"], figures["ade_to"] = np.quantile(outcomes[:, -1], [0.05, 0.95])
    figures["baseline"] = 100 * (task.best - task.surrogate.expected([task.plan.baseline])[0])
    figures |= {"fit": task.surrogate.fit, "rung_fit": task.surrogate.rung_fit}
    return row | {name: float(f"{value:.4g}") for name, value in figures.items()}


def picture(rows: pd.DataFrame) -> Figure:
    """Draw each task's regret against core time on one slot, and against the slots."""
    tasks = rows.groupby("task", sort=False)
    figure = Figure(figsize=(3.6 * len(tasks), 5.6), layout="constrained")
    colours = dict(zip(rows["sampler"].unique(), COLOURS, strict=False))
    for (task, own), (upper, lower) in zip(tasks, figure.subplots(2, len(tasks), squeeze=False).T, strict=True):
        count = own["trials"][own["slots"].idxmax()]
        for axes, x, shown in ((upper, "core_seconds", own["slots"] == 1), (lower, "slots", own["trials"] == count)):
            for sampler, line in own[shown].sort_values(x).groupby("sampler"):
                style = {"fmt": "o-", "capsize": 3, "markersize": 4, "color": colours[sampler], "label": sampler}
                axes.errorbar(line[x], line["regret"], line["margin"], **style)
            axes.set(ylim=0, ylabel="regret, %")
            tidy(axes)
        upper.set(title=task, xlabel="core-seconds", xlim=0)
        lower.set(xlabel=f"slots, for {count} trials", xscale="log")
        lower.set_xticks(own["slots"].unique(), map(str, own["slots"].unique()))
        lower.minorticks_off()
        lower.set_visible(own["slots"].nunique() > 1)
    handles = [Line2D([], [], color=colour, marker="o") for colour in colours.values()]
    figure.legend(handles, colours, loc="outside lower center", ncols=len(colours), frameon=False)
    return figure


def main(
    records: Sequence[Path], seeds: int, trials: Sequence[int], slots: Sequence[int], samplers: Sequence[str], out: Path
) -> None:
    torch.set_num_threads(1)
    settings = [(count, 1) for count in trials] + [(trials[0], count) for count in slots]
    for record in records:
        with task_of(record) as task:
            for sampler, (count, at_once) in product(samplers, settings):
                row = row_of(task, sampler, count, at_once, seeds)
                with out.open("a") as file:
                    print(json.dumps(row), file=file)
    picture(pd.read_json(out, lines=True)).savefig(out.with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("records", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--trials", nargs="+", type=int, default=[24, 8, 56])
    parser.add_argument("--slots", nargs="*", type=int, default=[2, 16, 64])
    parser.add_argument("--samplers", nargs="+", default=["ridge", "random"])
    parser.add_argument("--out", type=Path, required=True)
    main(**vars(parser.parse_args()))
