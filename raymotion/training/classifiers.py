"""Fit the networks that some metrics need. Each is trained once per corpus."""

import copy
import hashlib
from collections.abc import Collection
from functools import cache as once

import numpy as np
import torch
from safetensors.torch import save
from torch import Tensor, nn

from raymotion.data.corpus import Corpus
from raymotion.data.windows import index_windows, scored_windows, training_windows
from raymotion.evaluation.batches import Classifiers
from raymotion.evaluation.classifier import ActionClassifier, classes_by_kind, frames_read
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.names import parse_metric
from raymotion.methods import Batch, Schedule, Stage
from raymotion.methods.model import tensors_of
from raymotion.methods.pose_prior import QUICK_PRIOR, pose_prior_stage
from raymotion.nn.flow import FrozenFlow, PoseFlow
from raymotion.results.outcome import JobResult
from raymotion.runtime.seeds import seeded
from raymotion.storage import Folder
from raymotion.training.cache import stage_key
from raymotion.training.callbacks import Callback, CallbackList, Progress
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.root_path import root_path_of
from raymotion.training.stages import load_or_train

REFERENCE_SEED = 0
PATIENCE = 5
MOST_EPOCHS = 36
MOST_VALIDATION_WINDOWS = 512


def classifiers_for(evaluator: Evaluator, wanted: Collection[str], cache: Folder, callback: Callback) -> Classifiers:
    """Fit the classifiers and the pose prior that the metrics need. Every model on a corpus meets the same."""
    corpus = evaluator.corpus
    needed = {parse_metric(name).metric.needs for name in wanted}
    if not len(index_windows(corpus, "train", corpus.spec.window)):
        return Classifiers()
    prior = None
    identities = {}
    if "pose_prior" in needed and corpus.spec.rooted:
        with seeded(REFERENCE_SEED):
            flow = PoseFlow(corpus.spec.joints - 1)
        stage = pose_prior_stage(flow, corpus.spec.skeleton, QUICK_PRIOR)
        identities["pose_prior"] = _fit(stage, evaluator, cache, callback)
        prior = FrozenFlow(flow)
    classes = classes_by_kind(corpus)
    kinds = [kind for kind in classes if kind in needed]

    @once
    def classifier() -> ActionClassifier:
        with seeded(REFERENCE_SEED):
            network = ActionClassifier(corpus, classes)
        stage = _classifier_stage(network, len(corpus.rows("train")))
        stopping = EarlyStopping(network, corpus)
        identities.update(dict.fromkeys(kinds, _fit(stage, evaluator, cache, CallbackList([callback, stopping]))))
        return network

    root_path = root_path_of(corpus, cache) if "root_path" in needed else None
    return Classifiers(prior, classifier if kinds else None, identities, root_path)


class EarlyStopping(Callback):
    """Ends a long stage once its validation accuracy has not risen for `PATIENCE` epochs, with its best weights."""

    def __init__(self, classifier: ActionClassifier, corpus: Corpus) -> None:
        windows = scored_windows(corpus, "validation")
        spec = corpus.spec
        windows = windows[:: 1 + len(windows) // MOST_VALIDATION_WINDOWS]
        clips = torch.from_numpy(corpus.clips(windows.start, spec.window))
        self._frames = frames_read(*clips.split([spec.history, spec.horizon], dim=1))
        self._actions = torch.from_numpy(np.searchsorted(corpus.actions, windows.actions(corpus)))
        self._classifier = classifier
        self._best = -1.0
        self._best_epoch = 0
        self._weights = classifier.state_dict()

    @torch.no_grad()
    def should_stop(self, job: Job, progress: Progress) -> bool:
        if job.recipe.epochs <= PATIENCE or not len(self._actions):
            return False
        network = self._classifier
        device = self._classifier.centre.device
        read = network.features(*(each.to(device) for each in self._frames))
        actions = self._actions.to(device)
        accuracy = sum(float(network.hits(kind, each[:, None], actions).mean()) for kind, each in read.items())
        if accuracy > self._best:
            self._best_epoch = progress.epoch
        if accuracy >= self._best:
            self._best = accuracy
            self._weights = copy.deepcopy(network.state_dict())
        if stop := progress.epoch >= min(self._best_epoch + PATIENCE, job.recipe.epochs):
            network.load_state_dict(self._weights)
        return stop


def _classifier_stage(classifier: ActionClassifier, frames: int) -> Stage:
    def loss(batch: Batch) -> dict[str, Tensor]:
        assert batch.action is not None
        return {
            kind: nn.functional.cross_entropy(classifier.heads[kind](features), classifier.classes(kind, batch.action))
            for kind, features in classifier.features(*frames_read(batch.history, batch.future)).items()
        }

    epochs = min(max(frames // 5000, PATIENCE), MOST_EPOCHS)
    schedule = Schedule(epochs=epochs, samples_per_epoch=3200, batch_size=32, learning_rate=2e-3, clip_norm=1)
    return Stage("action_classifier", classifier, loss, dict.fromkeys(classifier.heads, 1.0), schedule, reads=schedule)


def _fit(stage: Stage, evaluator: Evaluator, cache: Folder, callback: Callback) -> str:
    """Train the stage or load it, and return a hash of its weights."""
    corpus = evaluator.corpus
    group = ProcessGroup(evaluator.device)
    stage.module.to(group.device)
    folder = cache / f"{stage.name}-{stage_key(stage, corpus, 'train', REFERENCE_SEED)}"
    job = Job(stage.name, stage.recipe, REFERENCE_SEED, folder, cache, label="Fitting for the metrics")
    load_or_train(stage, folder, job, callback, corpus, group, training_windows(corpus))
    callback.on_job_end(job, JobResult("complete"))
    stage.module.eval()
    return hashlib.sha256(save(tensors_of(stage.module))).hexdigest()[:16]
