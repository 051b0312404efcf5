"""A sweep's search: it turns the scheduler's decisions into jobs, and the jobs' results into the journal's records."""

import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

from raymotion.data.corpus import Corpus
from raymotion.data.folds import validation_folds
from raymotion.errors import DivergedError, InputError, MachineError, OutOfMemoryError, RunError, listed
from raymotion.evaluation.outliers import real_poses
from raymotion.execution.executor import Executor
from raymotion.provenance.code import Code
from raymotion.results.journal import Journal
from raymotion.results.outcome import JobResult
from raymotion.results.pareto import broken_by
from raymotion.results.point import Point, middle
from raymotion.results.trial import BASELINE_TRIAL, Rung, Trial, TrialState
from raymotion.runtime.process import torch_threads
from raymotion.search.plan import Plan
from raymotion.search.ranges import encoded
from raymotion.search.samplers import suggest
from raymotion.search.scheduler import Done, Promote, Prune, Run, Scheduler, Start
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.training.callbacks import Callback, CallbackList
from raymotion.training.job import Job, JobKey

MOST_FOLDS = 2

TrialListener = Callable[[Job, JobResult, Trial], None]


SAME_FAILURES = 4
ANY_FAILURES = 8


class Search(Callback):
    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        scheduler: Scheduler,
        code: Code | None = None,
        cores: int = 1,
        log: Callable[[str], None] = lambda line: None,
        on_trial_end: TrialListener = lambda *_: None,
    ) -> None:
        """`cores` are those of one job."""
        self._plan = plan
        self._journal = journal
        self._scheduler = scheduler
        self._code = code
        self._cores = cores
        self._log = log
        self._on_trial_end = on_trial_end
        self._utility = plan.utility(plan.folder.stored().reference)
        self._folds = 0
        self._fold_floor = 0.0
        self._failures = FailureStreak()
        self._running: set[JobKey] = set()
        self._origin = time.monotonic() - max((trial.finished_at for trial in journal.trials()), default=0.0)
        if any(trial.state != "failed" for trial in journal.trials()):
            self._failures.end()

    def run(
        self, executor: Executor, corpus: Corpus, callbacks: Sequence[Callback] = (), deadline: float = math.inf
    ) -> bool:
        """Run jobs until the plan is carried out or `deadline` has passed. Tell whether it is carried out."""

        def next_job() -> Job | None:
            self._scheduler.slots = executor.slots
            return self.next_job()

        corpora = [corpus, *self._validation_folds(corpus)]
        executor.run(next_job, corpora, CallbackList([self, *callbacks]), deadline)
        if self._must_stop:
            raise RunError(self._failures.verdict)
        while isinstance(decision := self._scheduler.decide(), Prune):
            self._prune(decision.trials)
        return isinstance(decision, Done)

    def next_job(self) -> Job | None:
        while not self._must_stop:
            match self._scheduler.decide(self._running, may_start_trials=not self._failures.verdict):
                case Start(key, given):
                    self._journal.ask()
                    if given:
                        self._set_params(key.number, given)
                case Promote(key):
                    self._journal.promote(key.number)
                case Run(key):
                    pass
                case Prune(trials):
                    self._prune(trials)
                    continue
                case _:
                    break
            params = self.params(key.number)
            self._running.add(key)
            try:
                return self._plan.job_of(key, params, self._code, self._fold_floor, self._folds)
            except InputError as error:  # Values that are each valid may not be so together.
                job = replace(self._plan.job_to_log(key.number, params), stop_at=key.stop_at, repeat=key.repeat)
                self.on_job_end(job, JobResult.failed(job.folder, error))
        return None

    def params(self, number: int) -> dict[str, Any]:
        """Suggest a trial's hyperparameters, or recall them."""
        plan, histories = self._plan, self._journal.histories
        history = histories[number]
        if history.has_exact_params:
            return history.params
        if history.params.keys() >= plan.distributions.keys():
            chosen = plan.fixed_params(number) or history.params
        else:
            history.params = {}
            with torch_threads(1):  # The trials hold every core.
                untried = plan.untried(histories)
                chosen = untried[0] if untried else suggest(plan, histories, self._utility, number)
            if not untried:
                self._say_if_widened(number, chosen)
        self._set_params(number, chosen)
        return chosen

    def _set_params(self, number: int, params: dict[str, Any]) -> None:
        ranges = self._plan.distributions
        within = self._plan.within_ranges(params)
        self._journal.set_params(
            number, params, {name: (encoded(within[name]), ranges[name]) for name in ranges if name in params}
        )

    def _say_if_widened(self, number: int, params: dict[str, Any]) -> None:
        within = self._plan.within_ranges(params)
        widened = self._plan.folder.stored().widened
        for name in [name for name, value in within.items() if params.get(name, value) != value]:
            if name not in widened:
                widened = [*widened, name]
                self._plan.folder.update_manifest(widened=widened)
                self._log(f"The best trials lie at an end of the range of {name}, so trial {number} goes beyond it.")

    def on_job_end(self, job: Job, result: JobResult) -> None:
        if result.state == "paused":
            return
        scores = result.error or describe_points(result.points, self._plan.watched)
        if result.error:
            (job.folder / CHECKPOINTS).clear()
        if job.repeat:
            self._journal.tell_repeat(job.number, job.repeat, result.described())
            self._log(f"{job.label} {result.state} after {result.seconds:.0f} s: {scores}")
        elif result.state == "stopped":
            assert job.stop_at is not None
            self._journal.report(job.number, Rung(job.stop_at, result.points, result.seconds, result.trained))
            self._failures.end()
            self._log(f"{job.label} at {job.stop_at:.0%} of its training: {scores}")
        else:
            trial = self._finish(job, result)
            broken = f"; breaks the bound on {', '.join(trial.violations)}" if trial.violations else ""
            self._log(f"{job.label} {trial.state} after {trial.seconds:.0f} s: {scores}{broken}")
        self._running.remove(job.key)

    @property
    def _must_stop(self) -> bool:
        """Whether too many trials have failed. A baseline that still runs may yet end the streak."""
        return bool(self._failures.verdict) and BASELINE_TRIAL not in self._journal.unfinished()

    def _finish(self, job: Job, result: JobResult) -> Trial:
        """Record a trial whose last job has this result."""
        rungs = self._journal.histories[job.number].rungs
        trained = [stage for rung in rungs for stage in rung.trained] + result.trained
        result = replace(result, seconds=result.seconds + sum(rung.seconds for rung in rungs), trained=trained)
        constraints = self._plan.space.constraints
        is_complete = result.state == "complete"
        points = [
            replace(point, feasible=is_complete and not broken_by(point, constraints))
            for point in result.described(trial=job.number, notes=job.notes(result))
        ]
        is_infeasible = is_complete and not any(point.feasible for point in points)
        trial = Trial(
            number=job.number,
            state=cast(TrialState, result.state),
            params=job.params,
            points=points,
            violations=broken_by(middle(points), constraints) if is_infeasible else [],
            seconds=result.seconds,
            finished_at=time.monotonic() - self._origin,
            error=str(result.error) if result.error else None,
            trained=trained,
            cores=self._cores,
            code=result.code,
            first_rung=middle(rungs[0].points) if rungs else None,
        )
        self._journal.tell(trial, machine_fault=isinstance(result.error, MachineError))
        if result.error:
            self._failures.add(result.error)
        else:
            self._failures.end()
        self._on_trial_end(job, result, trial)
        return trial

    def _prune(self, numbers: list[int]) -> None:
        """End trials at their rungs, and delete their checkpoints."""
        for number in numbers:
            history = self._journal.histories[number]
            job = replace(self._plan.job(number, self.params(number)), stop_at=history.share)
            at_rung = job.stored_result() or JobResult("stopped", history.rungs[-1].points)
            pruned = replace(at_rung, state="pruned", seconds=0.0, trained=[])
            pruned.save(job.folder)
            (job.folder / CHECKPOINTS).clear()
            self._finish(job, pruned)
        self._log(f"Pruned at their rungs: trials {listed([str(number) for number in numbers], 20)}.")

    def _validation_folds(self, corpus: Corpus) -> list[Corpus]:
        # A fold is cut from the training split, which initial weights may have seen.
        # An ablation's spread must be that of its seeds alone.
        has_folds = not (self._plan.init or self._plan.is_ablation)
        folds = validation_folds(corpus, min(MOST_FOLDS, self._plan.space.seeds - 1) if has_folds else 0)
        real = real_poses(corpus, self._plan.outlier_floor) if folds else None
        if real:  # A fold cuts takes in two, which would make its own threshold too tight.
            self._fold_floor = real.threshold / real.body_size
        self._folds = len(folds)
        return folds


def describe_points(points: Sequence[Point], metrics: Sequence[str]) -> str:
    """Write each metric's least and greatest score."""
    spans = []
    for name in metrics:
        scores = [point.metrics[name] for point in points if name in point.metrics]
        if scores:
            ends = dict.fromkeys([f"{min(scores):.3f}", f"{max(scores):.3f}"])
            spans.append(f"{name} {' to '.join(ends)}")
    return ", ".join(spans)


class FailureStreak:
    """The errors since the last success. Failures end first, so a trial that still runs may yet end the streak."""

    def __init__(self) -> None:
        self._errors: list[InputError | RunError] = []
        self._any_succeeded = False

    def add(self, error: InputError | RunError) -> None:
        self._errors.append(error)

    def end(self) -> None:
        self._errors = []
        self._any_succeeded = True

    @property
    def verdict(self) -> str | None:
        """Why no further trial should start."""
        last = self._errors[-SAME_FAILURES:]
        is_same = len(last) == SAME_FAILURES and len({re.sub(r"[\d.]+", "", str(error)) for error in last}) == 1
        # Once some values have worked, these errors only mark a bad region, which the sampler learns to avoid.
        is_region = is_same and isinstance(last[0], DivergedError | OutOfMemoryError | InputError)
        if is_same and not (self._any_succeeded and is_region):
            return f"{SAME_FAILURES} trials in a row failed with the same error, so the sweep stopped: {last[0]}"
        if len(self._errors) >= ANY_FAILURES:
            return f"{len(self._errors)} trials in a row failed, so the sweep stopped. The last error: {last[-1]}"
        return None
