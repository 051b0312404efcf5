"""Samplers at equal core time and with the same pruning, judged on data and a seed that they did not see.

Usage, from the checkout's root:
  python benchmarks/samplers.py run FOLDER METHOD DATA SECONDS [--seeds 0 1 2] [--samplers gp random ...]
  python benchmarks/samplers.py report FOLDER

Each search is a `quick` sweep of the method's default space, planned for SECONDS on one core. Its jobs run in this
process, without Ray. It sees only half of the validation takes. Its recommended trial is then trained with a new seed,
and scored on the other half. The test split is not used. A result that is in FOLDER already is not made again.
"""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
import yaml
from matplotlib.figure import Figure

import raymotion
from raymotion.colours import COLOURS
from raymotion.data.corpus import Corpus
from raymotion.evaluation.point import Point
from raymotion.report.figures import save_figure, tidy
from raymotion.storage.workspace import Workspace
from raymotion.sweep.default_spaces import default_space_path
from raymotion.sweep.history import expected_scores
from raymotion.sweep.pareto import hypervolume
from raymotion.sweep.plan import Plan
from raymotion.sweep.stored import stored_sweep
from raymotion.sweep.study import Journal
from raymotion.tables import Table
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job, JobResult
from raymotion.training.run import run_job

SAMPLERS = ("gp", "optuna-gp", "tpe", "random")
NEW_SEED = 1000
CPU = torch.device("cpu")


@dataclass
class InThisProcess:
    """Stands in for the Ray Tune scheduler."""

    next_job: Callable[[], Job | None]
    corpora: Sequence[Corpus]
    callback: Callback
    session: object
    deadline: float
    after_each_job: Callable[[], None]

    def run(self, *_: object) -> None:
        while job := self.next_job():
            brief = replace(job, is_brief=True, showcase=False)
            try:
                result = run_job(brief, Callback(), self.corpora[job.corpus_index], ProcessGroup(CPU))
            except raymotion.RunError as error:
                result = JobResult.failed(job, error)
            self.callback.on_job_end(job, result)
            self.after_each_job()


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


def search(home: Path, method: str, corpus: Corpus, sampler: str, seed: int, seconds: float) -> dict[str, Any]:
    seen, unseen = halves(corpus)
    space = yaml.safe_load(default_space_path(method).read_text()) | {"sampler": sampler, "finalists": 0}
    (home / "space.yaml").write_text(yaml.safe_dump(space, sort_keys=False))
    name = f"{sampler}-{seed}"
    curve = []
    began = time.monotonic()

    def note_progress() -> None:
        plan, _ = stored_sweep(name, Workspace.at(home))
        utility = plan.utility((plan.folder.manifest() or {})["reference"])
        histories = Journal(plan, read_only=True).histories
        expected = expected_scores(histories, utility)
        if 0 in expected and histories[0].finished:
            worth = np.array([utility.of_models(scores) for scores in expected.values()]).mean(1)
            curve.append([time.monotonic() - began, float(worth.max() - worth[0])])

    with (
        mock.patch("raymotion.cluster.scheduler.Scheduler", lambda *given: InThisProcess(*given, note_progress)),
        mock.patch("raymotion.cluster.session.ray_session", lambda *_: nullcontext(mock.Mock(concurrent_jobs=1))),
        mock.patch("raymotion.sweep.runner.MlflowCallback", mock.MagicMock()),
        mock.patch("raymotion.report.presentation.present_sweep", lambda *_: []),
    ):
        options = {"space": home / "space.yaml", "seed": seed, "name": name, "workspace": home}
        sweep = raymotion.run_sweep(method, seen, seconds=seconds, **options)
    taken = time.monotonic() - began

    assert sweep.recommended is not None
    plan, _ = stored_sweep(name, Workspace.at(home))
    points = judged(plan, sweep.by_number[sweep.recommended["trial"]].params, unseen)
    (point,) = [point for point in points if point.diversity == sweep.recommended["diversity"]]
    utility = plan.utility(sweep.reference)
    logarithms = utility.logarithms(points)
    assert logarithms is not None
    return {
        "method": method,
        "data": corpus.label,
        "seed": seed,
        "sampler": sampler,
        "trials": len(sweep.trials),
        "seconds": taken,
        **{metric: point.metrics[metric] for metric in ("apd", "ade", "pose_outliers")},
        "hypervolume": hypervolume([each for each in points if each.is_natural], plan.directions, sweep.reference),
        "utility": float(utility.of_models(logarithms).mean()),
        "curve": curve,
    }


def judged(plan: Plan, params: dict[str, Any], unseen: Corpus) -> list[Point]:
    job = replace(plan.job(0, params), seed=NEW_SEED + plan.seed, is_brief=True, showcase=False)
    return run_job(replace(job, folder=job.folder / "judged"), Callback(), unseen, ProcessGroup(CPU)).points


def run(folder: Path, method: str, data: str, seconds: float, seeds: Sequence[int], samplers: Sequence[str]) -> None:
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as home:
        corpus = raymotion.load_data(data, workspace=home)
        for seed, sampler in product(seeds, samplers):
            file = folder / f"{method}-{corpus.name}-{seed}-{sampler}.json"
            if not file.exists():
                # Each search pays for its own first stages.
                Workspace.at(home).stages.clear()
                file.write_text(json.dumps(search(Path(home), method, corpus, sampler, seed, seconds)))


def report(folder: Path) -> None:
    results = [json.loads(file.read_text()) for file in sorted(folder.glob("*.json"))]
    rows = [{name: value for name, value in result.items() if name != "curve"} for result in results]
    print(Table.of_records(rows).markdown("The recommended trial, with a new seed on unseen takes"))

    curves: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    times = np.linspace(0, max(result["seconds"] for result in results), 100)
    for result in results:
        seconds, gains = np.array(result["curve"]).T
        curve = np.where(times < seconds[0], 0, gains[np.searchsorted(seconds, times, side="right") - 1])
        curves[f"{result['method']} on {result['data']}"][result["sampler"]].append(100 * curve)
    figure = Figure(figsize=(3.2 * len(curves), 3.4), layout="constrained")
    for axes, (title, own) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        tidy(axes)
        for sampler, colour in zip(SAMPLERS, COLOURS, strict=False):
            if own[sampler]:
                axes.plot(times, np.mean(own[sampler], axis=0), color=colour, label=sampler)
        axes.set(title=title, xlabel="core-seconds")
    figure.axes[0].set_ylabel("best utility over trial 0's, %")
    figure.axes[0].legend(frameon=False, fontsize=8)
    print(save_figure(figure, folder / "curves.png", dpi=130))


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
