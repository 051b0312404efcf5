"""`sweep --dry-run`: the plan, and how long it may take. It leaves no sweep behind."""

import bisect
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows
from raymotion.errors import DivergedError, InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.own_metrics import register
from raymotion.evaluation.totals import Measured
from raymotion.execution.options import Compute
from raymotion.execution.packing import packing_for
from raymotion.execution.resources import Resources, local_device, local_node, resolve
from raymotion.methods import Method, Stage
from raymotion.methods.building import build_method
from raymotion.methods.registry import outside_modules
from raymotion.results.journal import Journal
from raymotion.runtime.devices import peak_gpu_share
from raymotion.runtime.process import torch_threads
from raymotion.scaling.bench import matmul_unit
from raymotion.scaling.throughput import TimeSteps
from raymotion.search.durations import Durations, spans_of
from raymotion.search.plan import Plan
from raymotion.search.ranges import extremes
from raymotion.search.samplers import random_params
from raymotion.search.scheduler import seconds_for
from raymotion.training.cache import cache_names
from raymotion.training.checkpoint import FINISHED
from raymotion.training.controls import CONTROLLED, stages_to_train
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepare
from raymotion.training.job import Job
from raymotion.training.probe import BISECTIONS
from raymotion.training.run import at_rung, evaluator_of, metrics_by_setting, probe_of
from raymotion.training.scoring import score_range
from raymotion.training.steering import probe_counts
from raymotion.training.trainer import CURVE_POINTS, FAST_FORWARD

SECONDS_PER_STAGE = 0.7
SECONDS_PER_SCORING = 0.5
RANDOM_TRIALS = 4
"""Timed beside the baseline, because a space may hold much larger models."""
OUTSIDE_UNITS = 750
"""Imports, Ray's start and the report, in matmul units."""
MOST_TRIALS = 100_000


class JobTime(NamedTuple):
    """Seconds on one worker."""

    shared: float
    """Of the stages that all trials share. Each further seed trains them again."""
    uncached: float
    """Of those of them that are not in the cache yet."""
    training: float
    """Of a typical trial's own stages."""
    set_up: float
    at_rung: float
    final: float
    brief: float
    """These three are of scoring: at a rung, at a trial's end, and at a repeat's."""
    device: str
    gpu_peak: float

    def durations(self, rungs: Sequence[float], workers: int) -> Durations:
        by_span = {}
        for start, end in spans_of(rungs):
            share = end - start + (min(FAST_FORWARD * end, 1 - end))
            by_span[start, end] = (
                self.set_up + share * self.training / workers + (self.at_rung if end < 1 else self.final)
            )
        return Durations(by_span, self.set_up + (self.shared + self.training) / workers + self.brief)


@dataclass(frozen=True)
class Forecast:
    name: str
    method: str
    budget: str
    data: str
    synthetic: bool
    parameters: dict[str, list[object]]
    """The ends of each range, or its choices."""
    trials: int
    """Those still to run."""
    finished_trials: int
    workers: int
    cpus_per_worker: int
    gpus_per_worker: float
    concurrent_trials: int
    measured_on: str
    shared_stage_hours: float
    hours_per_trial: float
    estimated_hours: float
    """From start to report, with the rungs and the finalists' repeats."""
    projected: bool
    """One worker was measured, and several are taken to divide its training time evenly."""
    target: tuple[float, str] | None = None
    """The APD that the sweep aims at, and where that is from."""


def forecast(plan: Plan, corpus: Corpus, compute: Compute, total: int | None, seconds: float | None) -> Forecast:
    histories = Journal(plan.folder, read_only=True).histories if plan.folder.manifest() else {}
    done = sum(bool(history.finished) for history in histories.values())
    resources, concurrent, timed = _measure(partial(_time_jobs, _typical_jobs(plan)), plan, corpus, compute)
    outside = OUTSIDE_UNITS * matmul_unit()
    shared = timed.uncached / compute.workers
    each = timed.durations([], compute.workers).to_the_end(0.0)

    def seconds_with(more: int) -> float:
        durations = timed.durations(plan.rungs(done + more), compute.workers)
        return outside + shared + seconds_for(plan, done + more, histories, durations, concurrent)

    trials = MOST_TRIALS if total is None else max(0, total - done)
    if seconds is not None:
        trials = bisect.bisect_right(range(1, trials + 1), seconds, key=seconds_with)
    return Forecast(
        name=plan.folder.name,
        method=plan.method,
        budget=plan.budget,
        data=corpus.name,
        synthetic=corpus.synthetic,
        parameters={name: extremes(values) for name, values in plan.distributions.items()},
        trials=trials,
        finished_trials=done,
        workers=resources.workers,
        cpus_per_worker=resources.threads,
        gpus_per_worker=resources.gpus,
        concurrent_trials=concurrent,
        measured_on=timed.device,
        shared_stage_hours=shared / 3600,
        hours_per_trial=each / 3600,
        estimated_hours=seconds_with(trials) / 3600 if trials else 0.0,
        projected=compute.workers > 1,
        target=plan.target,
    )


def _typical_jobs(plan: Plan) -> list[Job]:
    """Make the baseline's job, and those of a few random trials."""
    jobs = [plan.job(0, {})]
    for number in range(1, 1 + RANDOM_TRIALS):
        with suppress(InputError):  # Values that are each valid may not be so together.
            jobs.append(plan.job(number, plan.fixed_params(number) or random_params(plan, number)))
    return jobs


def _measure(
    task: Callable[..., JobTime], plan: Plan, corpus: Corpus, compute: Compute
) -> tuple[Resources, int, JobTime]:
    if compute.cluster_address is None:
        resources, concurrent = resolve(compute, [local_node()], "this machine")
        concurrent = 1 if compute.is_without_ray else concurrent
        packing = packing_for(compute, resources, [local_node()])
        with torch_threads(resources.threads):
            timed = task(corpus, ProcessGroup(local_device(compute)), None)
    else:
        from raymotion.execution.ray.launcher import SharedData, run_on_workers
        from raymotion.execution.ray.session import ray_session

        with ray_session(
            compute, plan.workspace, outside_modules(plan.method, *(each.reference for each in plan.own_metrics))
        ) as session:
            alone = replace(session, resources=replace(session.resources, workers=1))
            timed = run_on_workers(task, SharedData.put(corpus, "train", 1), alone)
            resources, concurrent, packing = session.resources, session.concurrent_jobs, session.packing
    if packing:
        packing.measured(timed.gpu_peak)
        return packing.usual, packing.slots, timed
    return resources, concurrent, timed


def _time_jobs(jobs: Sequence[Job], corpus: Corpus, group: ProcessGroup, shard: Windows | None) -> JobTime:
    """Time a few steps of each job's stages, and the scoring of the first job's model."""
    baseline = jobs[0]
    register(baseline.own_metrics)

    def seconds_of(job: Job, stage: Stage) -> float:
        step = TimeSteps(job.method, job.recipe, job.seed, SECONDS_PER_STAGE, stage.name)(corpus, group, shard)
        return step.seconds * stage.schedule.steps

    shared = {}
    own: list[float] = []
    for job in jobs:
        stages = stages_to_train(build_method(job.method, job.recipe, corpus.spec, job.seed))
        own.append(0.0)
        for stage, name in zip(stages, cache_names(stages, corpus, job), strict=True):
            if name and job is baseline:
                shared[name] = seconds_of(job, stage)
            elif name not in shared:  # A trial that changes a first stage trains its own.
                own[-1] += seconds_of(job, stage)
        if job is baseline:
            gpu_peak = peak_gpu_share(group.device)

    began = time.perf_counter()
    method = build_method(baseline.method, baseline.recipe, corpus.spec, baseline.seed)
    method.fit(corpus, baseline.split)
    for stage in method.stages():
        prepare(method, stage, corpus, baseline.split, group.device)
    set_up = time.perf_counter() - began
    method.to(group.device).eval().requires_grad_(False)
    evaluator = evaluator_of(baseline, corpus, group.device)
    scoring = partial(_seconds_of_scoring, method, baseline)
    return JobTime(
        shared=sum(shared.values()),
        uncached=sum(seconds for name, seconds in shared.items() if not (baseline.cache / name).has(FINISHED)),
        training=statistics.mean(own) + _seconds_of_steering(baseline, method, corpus, group),
        set_up=set_up,
        at_rung=scoring(at_rung(evaluator), metrics_by_setting(baseline, is_final=False)),
        final=scoring(evaluator, metrics_by_setting(baseline, is_final=True)),
        brief=scoring(evaluator, metrics_by_setting(replace(baseline, is_brief=True), is_final=True)),
        device=group.device.type,
        gpu_peak=gpu_peak,
    )


def _seconds_of_steering(job: Job, method: Method[Any], corpus: Corpus, group: ProcessGroup) -> float:
    """Time the probes of a whole run."""
    probe = probe_of(job, method, corpus, group.device)
    if probe is None:
        return 0.0
    quick, thorough = probe_counts(job.recipe.steps) if job.recipe.is_steered else (0, 0)
    thorough += BISECTIONS * bool(job.recipe.min_apd and job.recipe.diversity_range)
    thorough += min(job.recipe.epochs, CURVE_POINTS) * job.has_curves
    seconds = []
    with suppress(DivergedError):  # The model is untrained.
        for measure in (probe.quick, probe.quick, probe.thorough):
            began = time.perf_counter()
            measure(CONTROLLED)
            seconds.append(time.perf_counter() - began)
    return quick * seconds[1] + (1 + thorough) * seconds[2] if seconds[2:] else 0.0


class _Stopwatch:
    """A listener that times the scoring of the batches after the first, and ends it once it has seen enough."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._first_batch = 0
        self.seconds_per_window = 0.0

    def __call__(self, measured: Measured) -> None:
        done, now = measured.batch.windows[-1] + 1, time.perf_counter()
        self.seconds_per_window = (now - self._began) / (done - self._first_batch)
        if not self._first_batch:
            self._first_batch, self._began = done, now
        elif now - self._began > SECONDS_PER_SCORING:
            raise StopIteration


def _seconds_of_scoring(
    method: Method[Any], job: Job, evaluator: Evaluator, wanted_at: Mapping[float | None, Sequence[str]]
) -> float:
    """Time the start of each pass over the windows. Settings with the same metrics are taken to cost the same."""
    passes = [wanted_at] if method.shares_samples else [{setting: names} for setting, names in wanted_at.items()]
    timed: dict[tuple[str, ...], float] = {}
    seconds = 0.0
    for each in passes:
        names = tuple(name for own in each.values() for name in own)
        if names not in timed:
            stopwatch = _Stopwatch()
            with suppress(StopIteration, DivergedError):  # The model is untrained.
                score_range(evaluator, method, job.samples, job.cache, each, [[stopwatch], *[[]] * (len(each) - 1)])
            timed[names] = stopwatch.seconds_per_window * len(evaluator.windows)
        seconds += timed[names]
    return seconds
