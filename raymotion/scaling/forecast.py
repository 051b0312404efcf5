"""`sweep --dry-run`: the plan, and how long it may take. It leaves no sweep behind."""

import bisect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, evaluation_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.execution.options import Compute
from raymotion.execution.resources import Resources, local_device, local_node, resolve
from raymotion.methods.building import build_method
from raymotion.methods.registry import outside_module
from raymotion.results.journal import Journal
from raymotion.runtime.process import torch_threads
from raymotion.scaling.throughput import TimeSteps
from raymotion.search.plan import Plan
from raymotion.search.space import extremes
from raymotion.training.cache import cache_names
from raymotion.training.checkpoint import FINISHED
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.scoring import predictor_of
from raymotion.training.trainer import FAST_FORWARD

SECONDS_PER_STAGE = 1.5
WINDOWS_SCORED = 16
MOST_TRIALS = 100_000


class JobTime(NamedTuple):
    """On one worker."""

    shared_seconds: float
    """Of the stages that all trials share and that are not in the cache yet."""
    own_seconds: float
    scoring_seconds: float
    """Of one pass over the validation split."""
    device: str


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
    """Of the rungs and the finalists' repeats, if every step costs what the baseline's does."""
    projected: bool
    """One worker was measured, and several are taken to divide its training time evenly."""


def forecast(plan: Plan, corpus: Corpus, compute: Compute, total: int | None, seconds: float | None) -> Forecast:
    done = len(Journal(plan.folder, read_only=True).trials()) if plan.folder.manifest() else 0
    job = plan.job(0, {})
    resources, concurrent, timed = _measure(partial(_time_job, job), plan, corpus, compute)
    shared = timed.shared_seconds / compute.workers
    each = timed.own_seconds / compute.workers + timed.scoring_seconds

    def seconds_for(trials: int) -> float:
        return _planned_seconds(plan, trials, concurrent, shared, each)

    trials = MOST_TRIALS if total is None else max(0, total - done)
    if seconds is not None:
        trials = bisect.bisect_right(range(1, trials + 1), seconds, key=seconds_for)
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
        estimated_hours=seconds_for(trials) / 3600 if trials else 0.0,
        projected=compute.workers > 1,
    )


def _planned_seconds(plan: Plan, trials: int, concurrent: int, shared: float, each: float) -> float:
    """Add up the rungs and the finalists' repeats, from the seconds of the shared stages and of a whole trial."""
    seconds = shared
    entrants = trials - 1
    for start, end in pairwise([0.0, *plan.rungs(trials), 1.0]):
        share = end - start + (FAST_FORWARD * end if end < 1 else 0)
        seconds += math.ceil((entrants + 1) / concurrent) * share * each
        entrants = plan.space.stopping.promoted(entrants)
    if plan.has_finalists(trials):
        repeats = plan.space.finalists * (plan.space.seeds - 1)
        seconds += math.ceil(repeats / concurrent) * (shared + each)
    return seconds


def _measure(
    task: Callable[..., JobTime], plan: Plan, corpus: Corpus, compute: Compute
) -> tuple[Resources, int, JobTime]:
    if compute.cluster_address is None:
        resources, concurrent = resolve(compute, [local_node()], "this machine")
        concurrent = 1 if compute.is_without_ray else concurrent
        with torch_threads(resources.threads):
            return (
                resources,
                concurrent,
                task(corpus, ProcessGroup(local_device(compute)), None),
            )

    from raymotion.execution.ray.launcher import SharedData, run_on_workers
    from raymotion.execution.ray.session import ray_session

    with ray_session(compute, plan.workspace, outside_module(plan.method)) as session:
        alone = replace(session, resources=replace(session.resources, workers=1))
        job = run_on_workers(task, SharedData.put(corpus, "train", 1), alone)
        return session.resources, session.concurrent_jobs, job


def _time_job(job: Job, corpus: Corpus, group: ProcessGroup, shard: Windows | None) -> JobTime:
    method = build_method(job.method, job.recipe, corpus.spec, job.seed)
    seconds = {True: 0.0, False: 0.0}
    stages = method.stages()
    for stage, shared in zip(stages, cache_names(stages, corpus, job), strict=True):
        if not (shared and (job.cache / shared).has(FINISHED)):
            step = TimeSteps(job.method, job.recipe, job.seed, SECONDS_PER_STAGE, stage.name)(corpus, group, shard)
            seconds[bool(shared)] += step.seconds * stage.schedule.steps
    method.fit(corpus, job.split)
    windows = evaluation_windows(corpus, job.scored_on)
    evaluator = Evaluator(corpus, job.scored_on, device=group.device, windows=windows[:WINDOWS_SCORED])
    began = time.perf_counter()
    evaluator.score(predictor_of(method.to(group.device), job.samples))
    scoring = (time.perf_counter() - began) * len(windows) / len(evaluator.windows)
    return JobTime(seconds[True], seconds[False], scoring, group.device.type)
