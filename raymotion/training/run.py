"""Run one job in this process: load or train each stage, then score and save the model."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch

from raymotion.data.corpus import Corpus, Split
from raymotion.data.windows import Windows, training_windows
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import STANDARD
from raymotion.evaluation.own_metrics import register
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.evaluation.reliability import Bin
from raymotion.evaluation.showcase import make_showcase
from raymotion.evaluation.totals import Listener
from raymotion.methods import Method
from raymotion.methods.base import DEFAULT_DIVERSITY
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, Provenance, save_model
from raymotion.provenance.inputs import stored_inputs
from raymotion.results.columns import column_metrics
from raymotion.results.outcome import ERROR_FILE, FAILURE_FILE, JobResult
from raymotion.results.point import RUNG_SETTINGS, Point, merged, middle
from raymotion.runtime.process import configure_process
from raymotion.storage.run_folder import CHECKPOINTS, MODEL_FOLDER
from raymotion.training.cache import cache_names
from raymotion.training.callbacks import Callback, CallbackList, Progress
from raymotion.training.controls import stages_to_train
from raymotion.training.diagnostics import collapse_warnings
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepared
from raymotion.training.input_recorder import InputRecorder
from raymotion.training.job import Job
from raymotion.training.predictor import predictor_of
from raymotion.training.probe import Probe
from raymotion.training.root_path import root_path_of
from raymotion.training.scoring import Rescoring, ScoringProgress, score_range
from raymotion.training.stages import load_or_train
from raymotion.training.steering import Steering
from raymotion.training.target import settle_at_target
from raymotion.training.trainer import Watch

RUNG_WINDOWS = 128
"""A rung scores at most about this many. They are the same for every trial, so their luck is too."""


def run_job(
    job: Job, callback: Callback, corpus: Corpus, group: ProcessGroup, shard: Windows | None = None
) -> JobResult:
    """Train and score a job, or give its stored result. Every worker calls this, and only rank 0 gets the points."""
    finished = group.broadcast(job.stored_result() if group.is_rank_zero else None)
    if finished:
        return finished
    began = time.monotonic()
    configure_process()
    register(job.own_metrics)
    shard = training_windows(corpus, job.split) if shard is None else shard
    result = JobResult("complete", outlier_floor=job.outlier_floor)
    method = build_method(job.method, job.recipe, corpus.spec, job.seed)
    if job.code:
        job.code.require_here()
        result = replace(result, code=job.code.fingerprint, code_note=job.code.note)
    evaluator = evaluator_of(job, corpus, group.device)
    probe = probe_of(job, method, corpus, group.device)

    method.fit(corpus, job.split)
    # After `fit`, because the weights belong with the statistics that they were trained under.
    misfits = job.init.load_into(method) if job.init else ""
    if misfits and group.is_rank_zero:
        callback.on_message(job, misfits)
    recorder = InputRecorder()
    callback = CallbackList([recorder, callback])
    stages = stages_to_train(method)
    for stage, shared in zip(stages, cache_names(stages, corpus, job), strict=True):
        folder = job.cache / shared if shared else job.folder / CHECKPOINTS / stage.name
        can_stop = stage is stages[-1] and stage.distributed and not shared
        stop_epoch = job.stop_epoch(stage.schedule.epochs) if can_stop else None
        recorder.stage_folder = folder if shared else None
        with prepared(method, stage, corpus, job.split, group.device):
            steering = Steering(stage, job.recipe.min_apd or 0, probe) if probe and stage.controls else None
            watch = Watch(steering, probe.scores if probe and job.has_curves and can_stop else None)
            state, checkpoint = load_or_train(stage, folder, job, callback, corpus, group, shard, stop_epoch, watch)
        for reading in checkpoint.steering[-1:]:
            result = replace(result, steered_weights=reading["weights"])
        recorder.stage_folder = None
        recorder.inputs |= stored_inputs(folder) if shared and ":" in job.method else {}
        result.curves[stage.name] = checkpoint.curve
        result.execution[stage.name] = checkpoint.execution
        if state == "complete":
            result.trained.append(stage.name)
        result = replace(result, core_seconds=result.core_seconds + checkpoint.core_seconds)
        if state in ("stopped", "paused"):
            result = replace(result, state=state)
            break
    group.broadcast(None)  # Every worker has read the stages' files before rank 0 clears them.

    if not group.is_rank_zero or result.state == "paused":
        return replace(result, seconds=time.monotonic() - began)
    method.to(group.device).eval().requires_grad_(False)
    if probe and job.recipe.min_apd:
        result = settle_at_target(method, probe, result)
    if result.state == "stopped":
        result = _score_at_rung(job, method, evaluator, result, callback)
        result = replace(result, seconds=time.monotonic() - began)
        result.save(job.folder, job.rung_file)
        return result
    result = _score_and_save(job, method, evaluator, result, callback, recorder)
    result = replace(result, seconds=time.monotonic() - began)
    for warning in collapse_warnings(job.label, result):
        callback.on_message(job, warning)
    result.save(job.folder)
    if not job.is_extendable:
        (job.folder / CHECKPOINTS).clear()
    job.folder.remove(ERROR_FILE)
    job.folder.remove(FAILURE_FILE)
    return result


def evaluator_of(job: Job, corpus: Corpus, device: torch.device, split: Split | None = None) -> Evaluator:
    """Make the evaluator of a job's scores, or of another `split`. Test scores are under `dlow` and `job.protocols`."""
    split = split or job.scored_on
    protocol = PROTOCOLS[job.protocol if split == "validation" else "dlow"]
    return Evaluator(corpus, split, protocol, device, outlier_floor=job.outlier_floor)


def probe_of(job: Job, method: Method[Any], corpus: Corpus, device: torch.device) -> Probe | None:
    """Make the probe of a job that has a target, or curves of its scores. It never reads the test split."""
    if not (job.recipe.min_apd or job.has_curves):
        return None
    return Probe(method, evaluator_of(job, corpus, device, "validation"), job.samples)


def at_rung(evaluator: Evaluator) -> Evaluator:
    return evaluator.on(evaluator.windows[:: math.ceil(len(evaluator.windows) / RUNG_WINDOWS)])


def metrics_by_setting(job: Job, is_final: bool) -> dict[float | None, Sequence[str]]:
    """Say what a job is scored on at each diversity setting, at its end or at a rung."""
    settings: Sequence[float | None] = job.diversity_settings if is_final else RUNG_SETTINGS
    if job.recipe.min_apd:
        settings = [*settings, None] if is_final and not job.is_brief else [None]
    own = [metric.name for metric in job.own_metrics]
    wanted_at: dict[float | None, Sequence[str]] = {}
    for setting in settings if job.recipe.diversity_range else [None]:
        is_main = setting in (None, _main_setting(job)) or job.scored_on == "test"
        usual = [*STANDARD, *column_metrics()] if is_main else column_metrics()
        wanted_at[setting] = (
            (*usual, *job.watched, *job.reported, *own) if is_final and not job.is_brief else job.watched
        )
    return wanted_at


def _main_setting(job: Job) -> float | None:
    return None if job.recipe.min_apd else DEFAULT_DIVERSITY


def _score_at_rung(
    job: Job, method: Method[Any], evaluator: Evaluator, result: JobResult, callback: Callback
) -> JobResult:
    result, _ = _scored(result, method, at_rung(evaluator), job, metrics_by_setting(job, is_final=False))
    stage = method.stages()[-1]
    curve = result.curves[stage.name]
    step = len(curve) * stage.schedule.steps_per_epoch
    progress = Progress(stage.name, step, stage.schedule.steps, len(curve), curve[-1], job.stop_at, result.points)
    callback.on_epoch_end(job, progress)
    return result


def _scored(
    result: JobResult,
    method: Method[Any],
    evaluator: Evaluator,
    job: Job,
    wanted_at: Mapping[float | None, Sequence[str]],
    protocols: Sequence[str] = (),
    listeners: Sequence[Listener] = (),
) -> tuple[JobResult, list[Bin]]:
    """Give `result` a point for each setting in `wanted_at`, with the metrics that are wanted there.

    Also gives the reliability curve of the middle one.
    """
    others = {name: Evaluator(evaluator.corpus, job.scored_on, PROTOCOLS[name], evaluator.device) for name in protocols}
    wanted_again = [*column_metrics(), "limb_jitter", *(metric.name for metric in job.own_metrics)]
    rescored = [{name: Rescoring(other, wanted_again) for name, other in others.items()} for _ in wanted_at]
    listening: list[list[Listener]] = [[*own.values(), *listeners] for own in rescored]
    found = score_range(evaluator, method, job.samples, job.cache, wanted_at, listening)
    points = []
    classifiers: dict[str, str] = {}
    for setting, scores, own in zip(wanted_at, found, rescored, strict=True):
        by_protocol = {name: Point(rescoring.metrics()) for name, rescoring in own.items()}
        by_take = scores.by_take if job.scored_on == "test" else {}
        point = Point(scores.metrics, setting, split=job.scored_on, protocol=scores.protocol)
        points.append(replace(point, by_protocol=by_protocol, by_take=by_take))
        classifiers |= scores.judges
    return replace(result, points=points, classifiers=classifiers), found[points.index(middle(points))].reliability


def _score_and_save(
    job: Job, method: Method[Any], evaluator: Evaluator, result: JobResult, callback: Callback, recorder: InputRecorder
) -> JobResult:
    """Score the finished model, and save it with what reports show of it."""
    wanted_at = metrics_by_setting(job, is_final=True)
    outer_settings = [setting for setting in wanted_at if setting is not None and setting != _main_setting(job)]
    progress = ScoringProgress(job, callback, len(wanted_at) * len(evaluator.windows))
    result, reliability = _scored(result, method, evaluator, job, wanted_at, job.protocols, [progress])
    root_path = root_path_of(evaluator.corpus, job.cache)
    if job.showcase:
        at_settings = {setting: predictor_of(method, job.samples, diversity=setting) for setting in outer_settings}
        make_showcase(evaluator, predictor_of(method, job.samples), at_settings, reliability, root_path).save(
            job.folder
        )
    recorder.record(job)
    provenance = Provenance.of(
        evaluator.corpus, job.split, job.seed, job.code and job.code.without_metrics().with_inputs(recorder.inputs)
    )
    frames = provenance.frames + (job.init.frames if job.init else "")
    details = {
        "notes": merged(*job.training_notes, *result.notes),
        "frames": frames,
        "steered_weights": result.steered_weights,
        "diversity": result.diversity,
    }
    provenance = provenance.model_copy(update=details)
    save_model(Model(job.method, method, provenance, evaluator.device, None, root_path), job.folder / MODEL_FOLDER)
    return result
