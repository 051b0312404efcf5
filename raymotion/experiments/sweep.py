"""`sweep`: run, resume or extend a search, and report on it."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from raymotion.errors import InUseError, RunError, StorageError
from raymotion.execution.options import Compute
from raymotion.execution.resources import local_device
from raymotion.experiments.lifecycle import Experiment, Setup
from raymotion.provenance.code import CODE_FOLDER
from raymotion.reporting.presentation import present_sweep
from raymotion.results.confirmed import CONFIRMED
from raymotion.results.journal import Journal
from raymotion.results.opening import open_sweep
from raymotion.results.outcome import JobResult
from raymotion.results.record import REPORT, Results
from raymotion.results.store import context_of
from raymotion.results.trial import Histories, Trial, trial_folder
from raymotion.runtime.process import configure_process
from raymotion.search.plan import Plan
from raymotion.search.scheduler import Scheduler
from raymotion.search.search import Search
from raymotion.storage.run_folder import MODEL_FOLDER, RunFolder, sweeps_of
from raymotion.storage.workspace import Workspace
from raymotion.tracking.database import ui_address
from raymotion.tracking.results import SweepMirror, log_confirmed
from raymotion.tracking.runs import TRIALS, MlflowCallback
from raymotion.training.callbacks import Callback
from raymotion.training.job import Job
from raymotion.training.preflight import preflight
from raymotion.training.progress import ProgressBars


def run_search(
    setup: Setup, plan: Plan, trials: int | None, seconds: float | None, weights_file: bytes, callbacks: Sequence[Any]
) -> Results:
    """Search for `trials` in all, or for `seconds`. `weights_file` is that of the plan's initial weights."""
    setup = replace(setup, own_metrics=plan.own_metrics)
    setup.require_same_code(plan.folder)  # Before anything is written, here or in MLflow.
    # A cluster's head may lack the workers' GPUs or packages, so only a local sweep is tried here.
    if plan.folder.manifest() is None and setup.compute.cluster_address is None:
        preflight(plan.job(0, {}), setup.corpus, local_device(setup.compute))
    with _opened(setup, plan, plan.reference_point(setup.corpus)) as sweep:
        if plan.init and weights_file:
            plan.init.store(weights_file, plan.folder)
        try:
            sweep.search(plan.total(trials, seconds), seconds, callbacks)
        except StorageError:
            raise  # The report would meet the same full disk or absent bucket.
        except BaseException:
            sweep.report()
            raise
        return sweep.report()


def rebuild(folder: RunFolder, workspace: Workspace) -> Results:
    """Write a stored sweep's report and MLflow records again."""
    results, corpus = open_sweep(folder, workspace)
    setup = Setup(results.method, corpus, workspace, Compute())
    try:
        with _opened(setup, Plan.stored(folder, workspace, corpus), results.reference) as sweep:
            sweep.mlflow.catch_up()  # The report links to its runs.
            results = sweep.report()
            for point in results.picked:
                log_confirmed(point, results, folder.stored().id, corpus, workspace, sweep.experiment.log)
    except InUseError:  # A sweep that another driver is running keeps its own MLflow records.
        present_sweep(results, corpus)
    return results


@contextmanager
def _opened(setup: Setup, plan: Plan, reference: dict[str, float]) -> Iterator["_Sweep"]:
    """Hold the sweep's folder, and bring MLflow up to date with its journal."""
    folder = plan.folder
    details = plan.details(setup.corpus, reference)
    if (stored := folder.manifest()) and stored.own_metrics:  # Its scores are of the code that it began with.
        details["own_metrics"] = stored.own_metrics
    with setup.open(sweeps_of(setup.workspace), folder, plan.identity, **details) as experiment:
        journal = Journal(folder, context_of(folder.stored(), setup.workspace))
        folder.sync("trials", CONFIRMED, CODE_FOLDER)
        with experiment.mlflow({"sweep": folder.name, "protocol": plan.protocol}, TRIALS) as mlflow:
            mlflow.start(
                {"budget": plan.budget, "seed": plan.seed, "samples": plan.samples, "objectives": plan.directions}
                | {f"range.{name}": values for name, values in plan.distributions.items()}
                | {f"reference.{name}": value for name, value in reference.items()}
            )
            mlflow.link_fronts()
            sweep = _Sweep(experiment, plan, journal, mlflow, SweepMirror(mlflow, plan.directions, reference))
            sweep.mirror_journal()
            yield sweep


@dataclass(frozen=True)
class _Sweep:
    experiment: Experiment
    plan: Plan
    journal: Journal
    mlflow: MlflowCallback
    mirror: SweepMirror

    def mirror_journal(self) -> None:
        """Log the trials so far, because an earlier driver may have died before it did."""
        plan = self.plan
        for trial in sorted(self.journal.trials(), key=lambda trial: trial.finished_at):
            stored = JobResult.load(plan.folder.local / trial_folder(trial.number))
            result = stored or JobResult(
                trial.state, trial.points, error=RunError(trial.error) if trial.error else None
            )
            self._log_trial(plan.job_to_log(trial.number, trial.params), result, trial)
        for number in self.journal.unfinished():
            history = self.journal.histories[number]
            if history.has_exact_params:
                self.mlflow.on_job_start(plan.job_to_log(number, history.params))
        self.mirror.tag_front()

    def search(self, total: int | None, seconds: float | None, tune_callbacks: Sequence[Any]) -> None:
        experiment, plan = self.experiment, self.plan
        corpus, compute = experiment.setup.corpus, experiment.setup.compute
        done = len(self.journal.trials())
        resumed = f", from {done} finished trials" if done else ""
        experiment.log(f"Sweep {plan.folder.name}: {plan.method} on {corpus.label}, {plan.budget} budget{resumed}.")
        if plan.target:
            experiment.log(f"Target: the lowest ADE at an APD of at least {plan.target.apd:g}, {plan.target.origin}.")
        code = experiment.adopt_code()
        scheduler = Scheduler(plan, self.journal.histories, total, seconds, code.fingerprint)
        has_work = total is None or done < total or plan.folder.stored().searching
        plan.folder.update_manifest(planned=total, searching=has_work)
        if not has_work:
            return
        if (plan.folder.path / REPORT).exists():
            self.report()  # It would otherwise say that the sweep is finished.

        deadline = time.time() + (seconds or math.inf)
        configure_process()
        cores = compute.workers * compute.cpus_per_worker
        search = Search(plan, self.journal, scheduler, code, cores, experiment.log, self._on_trial_end)
        trial_bar = _TrialBar(experiment.bars, self.journal.histories, scheduler, total)
        trial_bar.show()
        with experiment.executor(tune_callbacks) as executor:
            is_done = search.run(executor, corpus, [*experiment.displays, self.mirror, trial_bar], deadline)
        plan.folder.update_manifest(searching=not is_done)

    def report(self) -> Results:
        """Write the report of the sweep as it stands, and attach it in MLflow."""
        folder = self.plan.folder
        workspace = self.experiment.setup.workspace
        address = ui_address(workspace)
        pages = {"sweep" if key is None else str(key): address + page for key, page in self.mlflow.pages.items()}
        folder.update_manifest(mlflow_pages=folder.stored().mlflow_pages | pages)
        results, corpus = open_sweep(folder, workspace, self.experiment.setup.corpus)
        self.mirror.log_report(results, present_sweep(results, corpus))
        return results

    def _on_trial_end(self, job: Job, result: JobResult, trial: Trial) -> None:
        self._log_trial(job, result, trial)
        self.mirror.tag_front()

    def _log_trial(self, job: Job, result: JobResult, trial: Trial) -> None:
        self.mirror.on_trial_end(job, result, trial, self.plan.folder.path / trial_folder(trial.number) / MODEL_FOLDER)


@dataclass(frozen=True)
class _TrialBar(Callback):
    bars: ProgressBars
    histories: Histories
    scheduler: Scheduler
    total: int | None

    def on_job_end(self, job: Job, result: JobResult) -> None:
        self.show()

    def show(self) -> None:
        scored = sum(bool(each.finished or each.rungs) for each in self.histories.values())
        is_known = self.total is None or self.scheduler.durations.is_settled
        seconds = self.scheduler.seconds_to_go() if is_known else 0.0
        self.bars.update("trials", "trials scored", scored, self.total, seconds_to_go=seconds)
