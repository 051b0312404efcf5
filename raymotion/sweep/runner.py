"""Run, resume or extend a sweep: ask the Optuna study for hyperparameters, and tell it each trial's result."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import InputError, MachineError, RunError
from raymotion.evaluation.point import Point, join_variants
from raymotion.methods.registry import outside_module
from raymotion.provenance.code import CODE_FOLDER, Code
from raymotion.provenance.history import adopt_code
from raymotion.runtime.process import configure_process
from raymotion.runtime.threads import torch_threads
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.sweep.failures import FailureStreak
from raymotion.sweep.pareto import excesses, hypervolume, pareto_front
from raymotion.sweep.plan import Plan, sweeps_of
from raymotion.sweep.result import POSES, SweepResult
from raymotion.sweep.study import Journal
from raymotion.sweep.trial import BASELINE_TRIAL, Trial
from raymotion.tracking.runs import TRIALS, MlflowCallback
from raymotion.training.callbacks import Callback, CallbackList, Progress
from raymotion.training.job import MODEL_FOLDER, Job, JobResult
from raymotion.training.progress import ProgressBars


@contextmanager
def open_sweep(plan: Plan, corpus: Corpus, reference: dict[str, float]) -> Iterator["SweepRunner"]:
    """Hold the sweep's folder, and bring MLflow up to date with its journal."""
    folder = plan.folder
    with folder.exclusive(), ProgressBars() as bars:
        keep_corpus(corpus, plan.workspace)
        key = sweeps_of(plan.workspace).claim(folder, plan.identity, plan.details(reference))
        journal = Journal(plan)
        folder.sync("trials", "confirmed", CODE_FOLDER)
        tags = {"kind": "sweep", "method": plan.method, "sweep": folder.name}
        with MlflowCallback(plan.workspace, corpus, bars.say, key, folder.name, tags, TRIALS) as mlflow:
            mlflow.start(
                {"budget": plan.budget, "seed": plan.seed, "samples": plan.samples, "objectives": plan.directions}
                | {f"range.{name}": values for name, values in plan.distributions.items()}
                | {f"reference.{name}": value for name, value in reference.items()}
            )
            mlflow.link_fronts()
            yield SweepRunner(journal, corpus, reference, bars, mlflow)


class SweepRunner(Callback):
    def __init__(
        self, journal: Journal, corpus: Corpus, reference: dict[str, float], bars: ProgressBars, mlflow: MlflowCallback
    ) -> None:
        self._journal = journal
        self._plan = journal.plan
        self._corpus = corpus
        self._reference = reference
        self._bars = bars
        self._mlflow = mlflow
        self._pruner = journal.pruner()
        self.total: int | None = None
        self._code: Code | None = None
        self._cores = 1
        self._done = 0
        self._failures = FailureStreak()
        self._waiting = journal.unfinished()
        self._running: set[int] = set()
        self._front: list[Point] = []

        earlier = sorted(journal.trials(), key=lambda trial: trial.finished_at)
        self._origin = time.monotonic() - (earlier[-1].finished_at if earlier else 0.0)
        for trial in earlier:  # An earlier driver may have died before it logged them.
            job = self._job_to_log(trial.number, trial.params)
            error = RunError(trial.error) if trial.error else None
            stored = JobResult.load(self._plan.folder.local / self._plan.trial_place(trial.number))
            self._record(job, stored or JobResult(trial.state, trial.points, error=error), trial)
        for number in self._waiting:
            mlflow.on_job_start(self._job_to_log(number, journal.params(number, reference)))
        self._tag_front()

    def begin(self, total: int | None, code: Code, allow_code_change: bool) -> None:
        """Say that the sweep is to have `total` finished trials, and record the code that will train them."""
        plan = self._plan
        resumed = f", from {self._done} finished trials" if self._done else ""
        self._bars.say(
            f"Sweep {plan.folder.name}: {plan.method} on {self._corpus.label}, {plan.budget} budget{resumed}."
        )
        self.total = total
        self._code = adopt_code(plan.folder, code, allow_code_change, self._bars.say)
        plan.folder.update_manifest({"planned": total})

    @property
    def has_work(self) -> bool:
        return self.total is None or self._done < self.total

    def search(self, compute: Compute, seconds: float | None, tune_callbacks: Sequence[Any]) -> None:
        """Run trials until the sweep has its total, or `seconds` have passed."""
        deadline = time.time() + (seconds or math.inf)

        from raymotion.cluster.scheduler import Scheduler
        from raymotion.cluster.session import ray_session

        plan = self._plan
        self._cores = compute.workers * compute.cpus_per_worker
        configure_process()
        self._bars.update("trials", "trials", self._done, self.total)
        # The sampler gets one thread, because the trials hold every core.
        with ray_session(compute, plan.workspace, outside_module(plan.method)) as session, torch_threads(1):
            scheduler = Scheduler(self.next_job, [self._corpus], CallbackList([self._bars, self]), session, deadline)
            scheduler.run(partial(plan.job, code=self._code), "train", self._pruner, tune_callbacks)
        if self._failures.verdict and BASELINE_TRIAL not in self._running:
            raise RunError(self._failures.verdict)

    def next_job(self) -> Job | None:
        while not self._failures.verdict and self._done + len(self._running) < (self.total or math.inf):
            number = self._waiting.pop(0) if self._waiting else self._journal.ask()
            params = self._journal.params(number, self._reference)
            self._running.add(number)
            self._journal.back_up()  # Before it starts, or a new head could give its checkpoint other hyperparameters.
            try:
                return self._plan.job(number, params, self._code)
            except InputError as error:  # Values that are each valid may not be so together.
                stub = self._job_to_log(number, params)
                self.on_job_end(stub, JobResult.failed(stub, error))
        return None

    def on_job_start(self, job: Job) -> None:
        self._mlflow.on_job_start(job)
        self._mlflow.tag(job.number, {"trial": job.number, "baseline": job.number == BASELINE_TRIAL, "front": False})

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        if progress.rung is not None:
            self._journal.report(job.number, progress.rung, self._pruner.intermediate_values(progress.points))
        self._mlflow.on_epoch_end(job, progress)

    def on_job_end(self, job: Job, result: JobResult) -> None:
        if result.state == "paused":
            return
        trial = trial_of(job, result, self._plan, time.monotonic() - self._origin, self._cores)
        self._journal.tell(trial, machine_fault=isinstance(result.error, MachineError))
        self._running.remove(job.number)
        if result.error:
            self._failures.add(result.error)
            (job.folder / CHECKPOINTS).clear()
        self._record(job, result, trial)
        self._tag_front()
        self._bars.say(describe(trial, self._plan.space.watched))
        self._bars.update("trials", "trials", self._done, self.total)

    def result(self) -> SweepResult:
        """Give the sweep as it stands, with its finished trials fetched from the storage."""
        self._plan.folder.sync("trials")
        return SweepResult.of(self._journal, self._corpus, self._reference)

    def log_report(self, result: SweepResult, files: Sequence[Path]) -> None:
        """Attach the report's files and the front's poses to the runs in MLflow, and say there if it is finished."""
        self._mlflow.is_finished = result.is_finished
        self._mlflow.tag(None, {"state": "complete" if result.is_finished else "unfinished"})
        for file in files:
            self._mlflow.attach(None, file)
        for number in result.front:
            for strip in sorted(result.folder.glob(f"{POSES}/trial-{number:04d}*.png")):
                self._mlflow.attach(None, strip, POSES)
                self._mlflow.attach(number, strip)

    def _record(self, job: Job, result: JobResult, trial: Trial) -> None:
        """Count a finished trial, and mirror it and the new front in MLflow."""
        plan = self._plan
        tags = dict[str, Any](trial=trial.number, baseline=trial.number == BASELINE_TRIAL)
        self._done += 1
        if trial.state != "failed":
            self._failures.end()
        self._front = pareto_front([*self._front, *trial.points], plan.directions)
        if trial.state == "complete":
            tags |= {
                "feasible": trial.eligible,
                "model": plan.folder.path / plan.trial_place(job.number) / MODEL_FOLDER,
            }
        self._mlflow.on_job_end(job, result)
        self._mlflow.tag(job.number, tags)
        for point in trial.points:
            if trial.state == "complete" and point.diversity is not None:
                self._mlflow.log_point(job, point, tags)
        volume = hypervolume(self._front, plan.directions, self._reference)
        self._mlflow.log(
            self._done, {"hypervolume": volume, "front_size": len(self._front), "elapsed_seconds": trial.finished_at}
        )

    def _tag_front(self) -> None:
        self._mlflow.tag_front(self._front)

    def _job_to_log(self, number: int, params: dict[str, Any]) -> Job:
        """Make a job for the records, even where the hyperparameters make no valid recipe."""
        try:
            return self._plan.job(number, params)
        except InputError:
            return replace(self._plan.job(number, {}), params=params)


def trial_of(job: Job, result: JobResult, plan: Plan, finished_at: float, cores: int) -> Trial:
    """Judge a job's result by the sweep's constraints."""
    assert result.state != "paused"
    complete = result.state == "complete"
    variant = join_variants(job.recipe.variant, result.code_note)

    def broken(metrics: dict[str, float]) -> list[str]:
        return [name for name, by in excesses(metrics, plan.space.constraints).items() if by > 0]

    points = [
        replace(point, trial=job.number, feasible=complete and not broken(point.metrics), variant=variant)
        for point in result.points
    ]
    is_infeasible = complete and not any(point.feasible for point in points)
    return Trial(
        number=job.number,
        state=result.state,
        params=job.params,
        points=points,
        violations=broken(result.metrics) if is_infeasible else [],
        seconds=result.seconds,
        finished_at=finished_at,
        error=str(result.error) if result.error else None,
        trained=result.trained,
        cores=cores,
        variant=variant,
        code=result.code,
    )


def describe(trial: Trial, metrics: Sequence[str]) -> str:
    """Write a finished trial's line, with the least and the greatest score of its points."""
    spans = []
    if trial.points:
        for name in metrics:
            scores = [point.metrics[name] for point in trial.points]
            ends = dict.fromkeys([f"{min(scores):.3f}", f"{max(scores):.3f}"])
            spans.append(f"{name} {' to '.join(ends)}")
    line = f"Trial {trial.number} {trial.state} after {trial.seconds:.0f} s: {trial.error or ', '.join(spans)}"
    if trial.violations:
        line += f"; breaks the bound on {', '.join(trial.violations)}"
    return line
