"""How long a job will take, from a few of its steps."""

import time
from dataclasses import dataclass

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, evaluation_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.methods.model import build_method
from raymotion.scaling.throughput import TimeSteps
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.scoring import predictor_of
from raymotion.training.stages import FINISHED, cache_names

SECONDS_PER_STAGE, WINDOWS_SCORED = 1.5, 16


@dataclass(frozen=True)
class JobTime:
    """On one worker."""

    shared_seconds: float
    """Of the stages that all trials share and that are not in the cache yet."""
    own_seconds: float
    scoring_seconds: float
    """Of one pass over the validation split."""
    device: str


@dataclass(frozen=True)
class EstimateJob:
    """A task for one worker."""

    job: Job

    def __call__(self, corpus: Corpus, group: ProcessGroup, shard: Windows | None) -> JobTime:
        job, seconds = self.job, {True: 0.0, False: 0.0}
        method = build_method(job.method, job.recipe, corpus.spec, job.seed)
        stages = method.stages()
        for stage, shared in zip(stages, cache_names(stages, corpus, job.split, job.seed), strict=True):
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
