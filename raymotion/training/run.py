"""Run one job in this process: load or train each stage, then score and save the model."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, training_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import SHOWN, STANDARD
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.rescoring import Rescoring
from raymotion.evaluation.showcase import make_showcase
from raymotion.methods import Method
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.model import Model, Provenance, build_method, save_model
from raymotion.runtime.process import configure_process
from raymotion.storage.run_folder import CHECKPOINTS
from raymotion.training.cache import cache_names
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import ERROR_FILE, MODEL_FOLDER, PLACES, RUNG_PLACES, Job, JobResult
from raymotion.training.scoring import predictor_of, score
from raymotion.training.stages import load_or_train
from raymotion.training.trainer import prepare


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

    def validate() -> list[dict[str, float]]:
        nonlocal result
        # Each place of a range gets a share of the windows, so that a rung costs no more than without one.
        windows = evaluator.windows[:: len(RUNG_PLACES) if job.recipe.diversity_range else 1]
        at_rung = Evaluator(corpus, job.scored_on, device=group.device, windows=windows)
        result = _scored(result, method, at_rung, job, RUNG_PLACES, job.watched, job.watched)
        return [point["metrics"] for point in result.points] or [result.metrics]

    method.fit(corpus, job.split)
    stages = method.stages()
    for stage, shared in zip(stages, cache_names(stages, corpus, job), strict=True):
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


def _scored(
    result: JobResult,
    method: Method[Any],
    evaluator: Evaluator,
    job: Job,
    places: Sequence[float],
    wanted: Sequence[str],
    wanted_elsewhere: Sequence[str],
    protocols: Sequence[str] = (),
) -> JobResult:
    """With a diversity range, `wanted` is for its middle, and `wanted_elsewhere` for the other `places`."""
    others = {name: Evaluator(evaluator.corpus, job.scored_on, PROTOCOLS[name], evaluator.device) for name in protocols}
    points = []
    for place in places if job.recipe.diversity_range else [None]:
        predictor, is_default = predictor_of(method, job.samples, diversity=place), place in (None, DEFAULT_DIVERSITY)
        rescored = {name: Rescoring(other, (*SHOWN, "limb_jitter")) for name, other in others.items()}
        asked = wanted if is_default else wanted_elsewhere
        scores = score(evaluator, predictor, job.cache, asked, listeners=list(rescored.values()))
        by_protocol = {name: each.metrics() for name, each in rescored.items()}
        found: dict[str, Any] = {"metrics": scores.metrics, "by_protocol": by_protocol}
        found |= {"by_take": scores.by_take} if job.scored_on == "test" else {}
        if is_default:
            result = replace(result, judges=scores.judges, **found)
        if place is not None:
            points.append({"diversity": place, **found})
    return replace(result, points=points)


def _score_and_save(job: Job, method: Method[Any], evaluator: Evaluator, result: JobResult) -> JobResult:
    corpus, asked = evaluator.corpus, (*job.watched, *job.reported)
    elsewhere = STANDARD if job.scored_on == "test" else SHOWN
    result = _scored(result, method, evaluator, job, PLACES, (*STANDARD, *asked), (*elsewhere, *asked), job.protocols)
    if job.showcase:
        places = [point["diversity"] for point in result.points if point["diversity"] != DEFAULT_DIVERSITY]
        at_places = {place: predictor_of(method, job.samples, diversity=place) for place in places}
        make_showcase(evaluator, predictor_of(method, job.samples), at_places).save(job.folder)
    provenance = Provenance.of(corpus, job.split, job.seed)
    save_model(Model(job.method, method, provenance, evaluator.device), job.folder / MODEL_FOLDER)
    return result
