"""`sweep --dry-run`: the plan, and how long it may take. It leaves no sweep behind."""

import math
from dataclasses import dataclass, replace

import torch

from raymotion.cluster.resources import Compute, Resources, local_node
from raymotion.data.corpus import Corpus
from raymotion.methods.registry import outside_module
from raymotion.nn.threads import torch_threads
from raymotion.scaling.estimate import EstimateJob, JobTime
from raymotion.sweep.plan import Plan
from raymotion.sweep.space import extremes
from raymotion.sweep.study import Journal
from raymotion.training.distributed import ProcessGroup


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
    """If every trial costs what the baseline does, and none is stopped early."""
    projected: bool
    """One worker was measured, and several are taken to divide its training time evenly."""


def forecast(plan: Plan, corpus: Corpus, compute: Compute, total: int | None, seconds: float | None) -> Forecast:
    done = len(Journal(plan, read_only=True).trials())
    resources, concurrent, job = _measure(EstimateJob(plan.job(0, {})), plan, corpus, compute)
    passes = 1 + len(plan.space.stopping.epochs(plan.recipe.epochs))
    shared, each = (
        job.shared_seconds / compute.workers,
        job.own_seconds / compute.workers + passes * job.scoring_seconds,
    )
    in_time = math.inf if seconds is None else concurrent * max(0, (seconds - shared) // each)
    trials = int(min(in_time, math.inf if total is None else max(0, total - done)))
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
        measured_on=job.device,
        shared_stage_hours=shared / 3600,
        hours_per_trial=each / 3600,
        estimated_hours=(shared + math.ceil(trials / concurrent) * each) / 3600 if trials else 0.0,
        projected=compute.workers > 1,
    )


def _measure(task: EstimateJob, plan: Plan, corpus: Corpus, compute: Compute) -> tuple[Resources, int, JobTime]:
    if compute.cluster_address is None:
        resources, concurrent = compute.resolve([local_node()], "this machine")
        with torch_threads(resources.threads):
            return (
                resources,
                concurrent,
                task(corpus, ProcessGroup(torch.device("cuda" if resources.gpus else "cpu")), None),
            )

    from raymotion.cluster.session import ray_session
    from raymotion.training.launch import SharedData, run_on_workers

    with ray_session(compute, plan.workspace, outside_module(plan.method)) as session:
        alone = replace(session, resources=replace(session.resources, workers=1))
        job = run_on_workers(task, SharedData.put(corpus, "train", 1), alone)
        return session.resources, session.concurrent_jobs, job
