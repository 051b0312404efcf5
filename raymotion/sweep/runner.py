"""Run, resume or extend a sweep: ask the Optuna study for hyperparameters, and tell it each trial's result."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.data.folds import validation_folds
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import InputError, MachineError, RunError, listed
from raymotion.evaluation.outliers import real_poses
from raymotion.evaluation.point import Point, middle
from raymotion.methods.registry import outside_module
from raymotion.provenance.code import CODE_FOLDER, Code
from raymotion.provenance.history import adopt_code
from raymotion.runtime.process import configure_process
from raymotion.runtime.threads import torch_threads
from raymotion.signals import raise_if_signalled
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.sweep.failures import FailureStreak
from raymotion.sweep.history import Rung
from raymotion.sweep.pareto import excesses, hypervolume, pareto_front
from raymotion.sweep.plan import Leg, Plan, sweeps_of
from raymotion.sweep.planner import Planner
from raymotion.sweep.recommendation import recommend
from raymotion.sweep.result import MLFLOW_PAGES, POSES, SEARCHING, SweepResult
from raymotion.sweep.study import Journal
from raymotion.sweep.trial import BASELINE_TRIAL, Trial, TrialState
from raymotion.tracking.database import ui_address
from raymotion.tracking.runs import TRIALS, MlflowCallback
from raymotion.training.callbacks import Callback, CallbackList, Progress
from raymotion.training.job import MODEL_FOLDER, Job, JobResult
from raymotion.training.progress import ProgressBars
from raymotion.training.status_file import StatusFile

MOST_FOLDS = 2


@contextmanager
def open_sweep(plan: Plan, corpus: Corpus, reference: dict[str, float]) -> Iterator["SweepRunner"]:
    """Hold the sweep's folder, and bring MLflow up to date with its journal."""
    folder = plan.folder
    with folder.exclusive(), ProgressBars() as bars:
        keep_corpus(corpus, plan.workspace)
        details = plan.details(reference) | {"synthetic": corpus.synthetic}
        key = sweeps_of(plan.workspace).claim(folder, plan.identity, details)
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
        self._total: int | None = None
        self._planner: Planner | None = None
        self._folds: list[Corpus] = []
        self._fold_floor = 0.0
        self._code: Code | None = None
        self._cores = 1
        self._done = 0
        self._failures = FailureStreak()
        self._running: set[Leg] = set()
        self._front: list[Point] = []

        earlier = sorted(journal.trials(), key=lambda trial: trial.finished_at)
        self._origin = time.monotonic() - (earlier[-1].finished_at if earlier else 0.0)
        for trial in earlier:  # An earlier driver may have died before it logged them.
            job = self._job_to_log(trial.number, trial.params)
            error = RunError(trial.error) if trial.error else None
            stored = JobResult.load(self._plan.folder.local / self._plan.trial_place(trial.number))
            self._record(job, stored or JobResult(trial.state, trial.points, error=error), trial)
        for number in journal.unfinished():
            mlflow.on_job_start(self._job_to_log(number, journal.params(number, reference)))
        self._tag_front()

    def begin(self, total: int | None, seconds: float | None, code: Code, allow_code_change: bool) -> None:
        """Plan for `total` trials in all or for `seconds`, and record the code that will train them."""
        plan = self._plan
        resumed = f", from {self._done} finished trials" if self._done else ""
        self._bars.say(
            f"Sweep {plan.folder.name}: {plan.method} on {self._corpus.label}, {plan.budget} budget{resumed}."
        )
        self._total = total
        goal = plan.goal(self._corpus)
        self._code = adopt_code(plan.folder, code, allow_code_change, self._bars.say)
        self._planner = Planner(self._journal, goal, self._reference, total, seconds, self._code.fingerprint)
        plan.folder.update_manifest({"planned": total, SEARCHING: self.has_work})

    @property
    def has_work(self) -> bool:
        was_cut_short = (self._plan.folder.manifest() or {}).get(SEARCHING, False)
        return self._total is None or self._done < self._total or was_cut_short

    def search(self, compute: Compute, seconds: float | None, tune_callbacks: Sequence[Any]) -> None:
        """Run jobs until the plan is carried out, or `seconds` have passed."""
        deadline = time.time() + (seconds or math.inf)
        raise_if_signalled()

        from raymotion.cluster.scheduler import Scheduler
        from raymotion.cluster.session import ray_session

        plan = self._plan
        assert self._planner is not None
        self._cores = compute.workers * compute.cpus_per_worker
        configure_process()
        self._make_folds()
        self._show_progress()
        make_job = partial(_job_of, plan, self._code, self._fold_floor, len(self._folds))
        # The sampler gets one thread, because the trials hold every core.
        with ray_session(compute, plan.workspace, outside_module(plan.method)) as session, torch_threads(1):
            self._planner.slots = session.concurrent_jobs
            callback = CallbackList([self._bars, StatusFile(plan.folder.local), self])
            scheduler = Scheduler(self.next_job, [self._corpus, *self._folds], callback, session, deadline)
            scheduler.run(make_job, "train", tune_callbacks)
        if self._failures.verdict and not self._is_baseline_unfinished:
            raise RunError(self._failures.verdict)
        self._prune_losers()
        if self._planner.is_done:
            plan.folder.update_manifest({SEARCHING: False})

    def next_job(self) -> Job | None:
        assert self._planner is not None
        while not self._failures.verdict or self._is_baseline_unfinished:
            self._prune_losers()
            leg = self._planner.next_leg(self._running, may_start_trials=not self._failures.verdict)
            if leg is None:
                break
            params = self._journal.params(leg.number, self._reference)
            self._running.add(leg)
            try:
                return self._plan.job_of(leg, params, self._code, self._fold_floor, len(self._folds))
            except InputError as error:  # Values that are each valid may not be so together.
                stub = replace(self._job_to_log(leg.number, params), part=leg.part)
                self.on_job_end(stub, JobResult.failed(stub, error))
        return None

    def on_job_start(self, job: Job) -> None:
        if not Leg.of(job.key).repeat:
            self._mlflow.on_job_start(job)
            tags = {"trial": job.number, "baseline": job.number == BASELINE_TRIAL, "front": False}
            self._mlflow.tag(job.number, tags)

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        if not Leg.of(job.key).repeat:
            self._mlflow.on_epoch_end(job, progress)

    def on_job_end(self, job: Job, result: JobResult) -> None:
        if result.state == "paused":
            return
        leg = Leg.of(job.key)
        scores = result.error or describe_points(result.points, self._plan.watched)
        if result.error:
            (job.folder / CHECKPOINTS).clear()
        if leg.repeat:
            self._journal.tell_repeat(leg.number, leg.repeat, result.points)
            self._bars.say(f"{job.label} {result.state} after {result.seconds:.0f} s: {scores}")
        elif result.state == "stopped":
            assert leg.stop_at is not None
            self._journal.report(leg.number, Rung(leg.stop_at, result.points, result.seconds, result.trained))
            self._failures.end()
            self._bars.say(f"{job.label} at {leg.stop_at:.0%} of its training: {scores}")
        else:
            self._bars.say(describe(self._finish(job, result), self._plan.watched))
        if result.state != "stopped":
            self._store_recommendation()
        self._running.remove(leg)
        self._show_progress()

    def _finish(self, job: Job, result: JobResult) -> Trial:
        """Record a trial whose last leg has this result."""
        rungs = self._journal.histories[job.number].rungs
        trained = [stage for rung in rungs for stage in rung.trained] + result.trained
        result = replace(result, seconds=result.seconds + sum(rung.seconds for rung in rungs), trained=trained)
        trial = trial_of(job, result, self._plan, time.monotonic() - self._origin, self._cores)
        if rungs:
            trial = replace(trial, first_rung=middle(rungs[0].points).metrics)
        self._journal.tell(trial, machine_fault=isinstance(result.error, MachineError))
        if result.error:
            self._failures.add(result.error)
        self._record(job, result, trial)
        self._tag_front()
        return trial

    def _store_recommendation(self) -> None:
        """Keep it in the manifest, where `list` finds it without opening the sweep."""
        chosen = recommend(self._journal.trials(), self._plan.goal(self._corpus))
        self._plan.folder.update_manifest({"recommended": chosen and chosen.record()})

    def _prune_losers(self) -> None:
        """End the trials that will not go on from their rungs, and delete their checkpoints."""
        assert self._planner is not None
        losers = self._planner.losers()
        for number in losers:
            history = self._journal.histories[number]
            job = replace(self._plan.job(number, history.params), stop_at=history.share)
            at_rung = job.stored_result() or JobResult("stopped", history.rungs[-1].points)
            pruned = replace(at_rung, state="pruned", seconds=0.0, trained=[])
            pruned.save(job.folder)
            (job.folder / CHECKPOINTS).clear()
            self._finish(job, pruned)
        if losers:
            self._bars.say(f"Pruned at their rungs: trials {listed([str(number) for number in losers], 20)}.")

    def _make_folds(self) -> None:
        # A fold is cut from the training split, which initial weights may have seen.
        count = 0 if self._plan.init else min(MOST_FOLDS, self._plan.space.seeds - 1)
        self._folds = validation_folds(self._corpus, count)
        real = real_poses(self._corpus, self._plan.outlier_floor) if self._folds else None
        if real:  # A fold cuts takes in two, which would make its own threshold too tight.
            self._fold_floor = real.threshold / real.body_size

    @property
    def _is_baseline_unfinished(self) -> bool:
        return BASELINE_TRIAL in self._journal.unfinished()

    def _show_progress(self) -> None:
        assert self._planner is not None
        scored = sum(bool(each.finished or each.rungs) for each in self._journal.histories.values())
        self._bars.update("trials", "trials scored", scored, self._total, seconds_to_go=self._planner.seconds_to_go())

    def result(self) -> SweepResult:
        """Give the sweep as it stands, with its finished trials fetched from the storage."""
        folder = self._plan.folder
        folder.sync("trials")
        address = ui_address(self._plan.workspace)
        pages = {"sweep" if key is None else str(key): address + page for key, page in self._mlflow.pages.items()}
        folder.update_manifest({MLFLOW_PAGES: (folder.manifest() or {}).get(MLFLOW_PAGES, {}) | pages})
        self._store_recommendation()
        return SweepResult.of(self._journal, self._corpus, self._reference)

    def wait_for_mlflow(self) -> None:
        self._mlflow.catch_up()

    def log_report(self, result: SweepResult, files: Sequence[Path]) -> None:
        """Attach the report's files and the front's poses to the runs in MLflow, and say there if it is finished."""
        self._mlflow.is_finished = result.is_finished
        self._mlflow.tag(None, {"state": "complete" if result.is_finished else "unfinished"})
        if result.recommended:
            self._mlflow.tag(None, {f"recommended.{name}": value for name, value in result.recommended.items()})
        for file in files:
            self._mlflow.attach(None, file)
        for point in result.points:
            if point in result.front_points or point in result.natural_front or result.is_recommended(point):
                assert point.trial is not None
                stored = JobResult.load(self._plan.folder.local / self._plan.trial_place(point.trial))
                self._mlflow.complete_point(point, stored or JobResult("complete"), result.model(point.trial))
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
    assert result.state not in ("paused", "stopped")
    complete = result.state == "complete"
    variant = job.variant_with(result.code_note)

    def broken(metrics: dict[str, float]) -> list[str]:
        return [name for name, by in excesses(metrics, plan.space.constraints).items() if by > 0]

    points = [
        replace(point, trial=job.number, feasible=complete and not broken(point.metrics), variant=variant)
        for point in result.points
    ]
    is_infeasible = complete and not any(point.feasible for point in points)
    return Trial(
        number=job.number,
        state=cast(TrialState, result.state),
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


def _job_of(plan: Plan, code: Code | None, fold_floor: float, folds: int, key: str, params: dict[str, Any]) -> Job:
    return plan.job_of(Leg.of(key), params, code, fold_floor, folds)


def describe_points(points: Sequence[Point], metrics: Sequence[str]) -> str:
    """Write each metric's least and greatest score."""
    spans = []
    for name in metrics:
        scores = [point.metrics[name] for point in points if name in point.metrics]
        if scores:
            ends = dict.fromkeys([f"{min(scores):.3f}", f"{max(scores):.3f}"])
            spans.append(f"{name} {' to '.join(ends)}")
    return ", ".join(spans)


def describe(trial: Trial, metrics: Sequence[str]) -> str:
    """Write a finished trial's line."""
    scores = trial.error or describe_points(trial.points, metrics)
    line = f"Trial {trial.number} {trial.state} after {trial.seconds:.0f} s: {scores}"
    if trial.violations:
        line += f"; breaks the bound on {', '.join(trial.violations)}"
    return line
