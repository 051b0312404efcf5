"""Run one job in this process: load or train each stage, then score and save the model."""

import time
from dataclasses import replace
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, training_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.names import CORE, LIMBS, STANDARD
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.showcase import make_showcase
from raymotion.methods import Method
from raymotion.methods.model import Model, Provenance, build_method, save_model
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.training.cache import cache_names
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import ERROR_FILE, MODEL_FOLDER, Job, JobResult
from raymotion.training.process import configure_process
from raymotion.training.scoring import predictor_of, score
from raymotion.training.trainer import load_or_train, prepare


def run_job(
    job: Job, callback: Callback, corpus: Corpus, group: ProcessGroup, shard: Windows | None = None
) -> JobResult:
    """Every worker of the job calls this. Only rank 0's result has metrics."""
    if finished := group.broadcast(JobResult.load(job.folder) if group.is_rank_zero else None):
        return finished
    began = time.monotonic()
    configure_process()
    shard = training_windows(corpus, job.split) if shard is None else shard
    result = JobResult("complete", shards=group.all_gather(len(shard)))
    method = build_method(job.method, job.recipe, corpus.spec, job.seed)
    evaluator = Evaluator(corpus, job.scored_on, device=group.device)

    def validate() -> dict[str, float]:
        result.metrics.update(score(evaluator, predictor_of(method, job.samples), job.cache, job.watched).metrics)
        return dict(result.metrics)

    method.fit(corpus, job.split)
    stages = method.stages()
    for stage, shared in zip(stages, cache_names(stages, corpus, job.split, job.seed), strict=True):
        prepare(method, stage, corpus, job.split, group.device)
        folder = job.cache / shared if shared else job.folder / CHECKPOINTS / stage.name
        prunable = stage is stages[-1] and stage.distributed and not shared
        state, checkpoint = load_or_train(
            stage, folder, job, callback, corpus, group, shard, validate if prunable else None
        )
        result.curves[stage.name], result.execution[stage.name] = checkpoint.curve, checkpoint.execution
        result.trained.extend([stage.name] if state == "complete" else [])
        result = replace(result, core_seconds=result.core_seconds + checkpoint.core_seconds)
        if state in ("pruned", "paused"):
            result = replace(result, state=state)
            break
    group.broadcast(None)  # Every worker has read the stages' files before rank 0 clears them.

    if group.is_rank_zero and result.state == "complete":
        result = _score_and_save(job, method.to(group.device).eval().requires_grad_(False), evaluator, result)
    result = replace(result, seconds=time.monotonic() - began)
    if group.is_rank_zero and result.state != "paused":
        result.save(job.folder)
        (job.folder / CHECKPOINTS).clear()
        job.folder.remove(ERROR_FILE)
    return result


def _score_and_save(job: Job, method: Method[Any], evaluator: Evaluator, result: JobResult) -> JobResult:
    corpus, device, predictor = evaluator.corpus, evaluator.device, predictor_of(method, job.samples)
    scores, by_protocol = score(evaluator, predictor, job.cache, (*STANDARD, *job.watched, *job.reported)), {}
    for name in job.protocols:
        other = Evaluator(corpus, job.scored_on, PROTOCOLS[name], device)
        by_protocol[name] = score(other, predictor, job.cache, [*CORE, *LIMBS]).metrics
    if job.showcase:
        make_showcase(evaluator, predictor).save(job.folder)
    provenance = Provenance(
        data=corpus.name, fingerprint=corpus.fingerprint, synthetic=corpus.synthetic, split=job.split, seed=job.seed
    )
    save_model(Model(job.method, method, provenance, device), job.folder / MODEL_FOLDER)
    return replace(result, metrics=scores.metrics, judges=scores.judges, by_protocol=by_protocol)
