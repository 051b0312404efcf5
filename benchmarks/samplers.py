"""Samplers at equal core time and with the same pruning, judged on data and a seed that they did not see.

Usage, from the checkout's root:
  python benchmarks/samplers.py run FOLDER METHOD DATA SECONDS [--seeds 0 1 2] [--samplers gp random ...]
  python benchmarks/samplers.py report FOLDER

Each search is a `quick` sweep of the method's default space. It goes on from trial 0, which all samplers share, for
SECONDS on one core. Its jobs run in this process, without Ray. It sees only half of the validation takes. Its
recommended trial is then trained with a new seed, and scored on the other half. The test split is not used. A result
that is in FOLDER already is not made again.
"""

import argparse
import json
import math
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
import yaml
from matplotlib.figure import Figure

import raymotion
from raymotion.data.corpus import Corpus
from raymotion.execution.executor import InProcessExecutor, NextJob
from raymotion.reporting.colours import COLOURS
from raymotion.reporting.figures import save_figure, tidy
from raymotion.reporting.table import Table
from raymotion.results.journal import Journal
from raymotion.results.opening import corpus_of, find_sweep
from raymotion.results.outcome import JobResult
from raymotion.results.pareto import hypervolume
from raymotion.results.record import Results
from raymotion.search.default_spaces import default_space_path
from raymotion.search.halving import expected_scores
from raymotion.search.plan import Plan
from raymotion.storage.workspace import Workspace
from raymotion.training.callbacks import Callback, CallbackList
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.run import run_job

SAMPLERS = ("gp", "tpe", "random")
NEW_SEED = 1000
SWEEP = "search"
TIME_FOR_ONE_TRIAL = 0.001
CPU = torch.device("cpu")

Result = dict[str, Any]


@dataclass
class Brief(InProcessExecutor, Callback):
    """Scores only what the search watches, and calls `after_each_job`."""

    after_each_job: Callable[[], None] = lambda: None

    def run(self, next_job: NextJob, corpora: Sequence[Corpus], callback: Callback, deadline: float = math.inf) -> None:
        def brief() -> Job | None:
            job = next_job()
            return job and replace(job, is_brief=True, showcase=False)

        super().run(brief, corpora, CallbackList([callback, self]))

    def on_job_end(self, job: Job, result: JobResult) -> None:
        self.after_each_job()


def plan_in(home: Path) -> Plan:
    folder, workspace = find_sweep(SWEEP, Workspace.at(home))
    return Plan.stored(folder, workspace, corpus_of(folder, workspace))


def halves(corpus: Corpus) -> list[Corpus]:
    """Make two corpora with the same training frames, and alternate validation takes."""
    held_out = [take for take in corpus.takes if len(take.rows("validation")) > corpus.spec.window]
    held_out.sort(key=lambda take: (take.action, take.frames))
    return [
        replace(
            corpus,
            takes=tuple(take.replace({"held_out_for": "test"}) if take in other else take for take in corpus.takes),
        )
        for other in (held_out[1::2], held_out[::2])
    ]


@dataclass(frozen=True)
class Problem:
    """What all samplers are compared on."""

    method: str
    seen: Corpus
    unseen: Corpus
    seed: int

    def sweep(
        self, home: Path, sampler: str, seconds: float, after_each_job: Callable[[], None] = lambda: None
    ) -> Results:
        """Start or extend the sweep in `home`."""
        space = yaml.safe_load(default_space_path(self.method).read_text()) | {"sampler": sampler, "finalists": 0}
        (home / "space.yaml").write_text(yaml.safe_dump(space, sort_keys=False))
        options = {"space": home / "space.yaml", "seed": self.seed, "name": SWEEP, "workspace": home}
        executor = Brief(CPU, after_each_job=after_each_job)
        return raymotion.run_sweep(self.method, self.seen, seconds=seconds, executor=executor, **options)

    def judge(self, home: Path, sweep: Results) -> dict[str, float]:
        """Train the recommended trial with a new seed, and score it on the unseen takes."""
        assert sweep.recommended is not None
        plan = plan_in(home)
        trial = sweep.by_number[sweep.recommended["trial"]]
        job = replace(plan.job(trial.number, trial.params), seed=NEW_SEED + self.seed, is_brief=True, showcase=False)
        points = run_job(replace(job, folder=job.folder / "judged"), Callback(), self.unseen, ProcessGroup(CPU)).points
        (point,) = [point for point in points if point.diversity == sweep.recommended["diversity"]]
        natural = [each for each in points if each.is_natural]
        utility = plan.utility(sweep.reference)
        logarithms = utility.logarithms(points)
        assert logarithms is not None
        return {
            "trial": trial.number,
            **{metric: point.metrics[metric] for metric in ("apd", "ade", "pose_outliers")},
            "hypervolume": hypervolume(natural, plan.directions, sweep.reference),
            "utility": float(utility.of_models(logarithms).mean()),
        }


def best_gain(home: Path) -> float:
    """Give the utility by which the best trial so far is expected to beat trial 0, on the seen takes."""
    plan = plan_in(home)
    utility = plan.utility(plan.folder.stored().reference)
    expected = expected_scores(Journal(plan.folder, read_only=True).histories, utility)
    utilities = {number: utility.of_models(scores).mean() for number, scores in expected.items()}
    return float(max(utilities.values()) - utilities[0])


def search(problem: Problem, home: Path, sampler: str, seconds: float) -> Result:
    curve = [(0.0, 0.0)]
    began = time.monotonic()
    sweep = problem.sweep(home, sampler, seconds, lambda: curve.append((time.monotonic() - began, best_gain(home))))
    return {
        "method": problem.method,
        "data": problem.seen.label,
        "seed": problem.seed,
        "sampler": sampler,
        "trials": len(sweep.trials),
        "seconds": time.monotonic() - began,
        **problem.judge(home, sweep),
        "curve": curve,
    }


def run(folder: Path, method: str, data: str, seconds: float, seeds: Sequence[int], samplers: Sequence[str]) -> None:
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        seen, unseen = halves(raymotion.load_data(data, workspace=scratch))
        for seed in seeds:
            files = {sampler: folder / f"{method}-{seen.name}-{seed}-{sampler}.json" for sampler in samplers}
            missing = [sampler for sampler, file in files.items() if not file.exists()]
            if not missing:
                continue
            problem = Problem(method, seen, unseen, seed)
            start = Path(scratch) / f"start-{seed}"
            start.mkdir()
            baseline = problem.judge(start, problem.sweep(start, "random", TIME_FOR_ONE_TRIAL))
            for sampler in missing:
                home = shutil.copytree(start, Path(scratch) / f"{sampler}-{seed}")
                files[sampler].write_text(json.dumps(search(problem, home, sampler, seconds) | {"trial_0": baseline}))


def report(folder: Path) -> None:
    results = [json.loads(file.read_text()) for file in sorted(folder.glob("*.json"))]
    problems: dict[tuple[str, str, int], dict[str, Result]] = defaultdict(dict)
    for result in results:
        problems[result["method"], result["data"], result["seed"]][result["sampler"]] = result
    whole = {key: own for key, own in problems.items() if len(own) == len(SAMPLERS)}
    print(gains_table(whole).markdown("Utility over trial 0's in percent, with a new seed on unseen takes"))
    print(means_table(list(whole.values())).markdown("Means over the seeds"))
    print(save_curves(results, folder / "curves.png"))


def gain(result: Result) -> float:
    return 100 * (result["utility"] - result["trial_0"]["utility"])


def gains_table(problems: dict[tuple[str, str, int], dict[str, Result]]) -> Table:
    rows = [[*key, *(gain(own[sampler]) for sampler in SAMPLERS)] for key, own in problems.items()]
    return Table(["method", "data", "seed", *SAMPLERS], rows)


def means_table(problems: Sequence[dict[str, Result]]) -> Table:
    groups: dict[tuple[str, str, str], list[Result]] = defaultdict(list)
    for own in problems:
        first = own[SAMPLERS[0]]
        groups[first["method"], first["data"], "trial 0"].append(first["trial_0"] | {"trials": 1})
        for sampler in SAMPLERS:
            groups[first["method"], first["data"], sampler].append(own[sampler])
    averaged = ["trials", "apd", "ade", "pose_outliers", "hypervolume"]
    rows = [[*key, *(fmean(each[name] for each in group) for name in averaged)] for key, group in groups.items()]
    return Table(["method", "data", "sampler", *averaged], rows)


def save_curves(results: Sequence[Result], path: Path) -> Path:
    """Draw each sampler's best gain so far against core time, as a mean over the seeds."""
    curves: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    times = np.linspace(0, max(result["seconds"] for result in results), 100)
    for result in results:
        seconds, gains = np.array(result["curve"]).T
        curve = gains[np.searchsorted(seconds, times, side="right") - 1]
        curves[f"{result['method']} on {result['data']}"][result["sampler"]].append(100 * curve)
    figure = Figure(figsize=(3.2 * len(curves), 3.4), layout="constrained")
    for axes, (title, own) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        tidy(axes)
        for sampler, colour in zip(SAMPLERS, COLOURS, strict=False):
            if own[sampler]:
                axes.plot(times, np.mean(own[sampler], axis=0), color=colour, label=sampler)
        axes.set(title=title, xlabel="core-seconds after trial 0")
    figure.axes[0].set_ylabel("best expected utility over trial 0's, %")
    figure.axes[0].legend(frameon=False, fontsize=8)
    return save_figure(figure, path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    commands = parser.add_subparsers(required=True)
    running = commands.add_parser("run")
    running.set_defaults(command=run)
    for argument, kind in (("folder", Path), ("method", str), ("data", str), ("seconds", float)):
        running.add_argument(argument, type=kind)
    running.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    running.add_argument("--samplers", nargs="+", default=SAMPLERS, choices=SAMPLERS)
    reporting = commands.add_parser("report")
    reporting.set_defaults(command=report)
    reporting.add_argument("folder", type=Path)
    arguments = vars(parser.parse_args())
    arguments.pop("command")(**arguments)
