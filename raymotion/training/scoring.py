"""Score a method, with whatever the metrics need fitted first. Each judge is trained once per corpus."""

import hashlib
from collections.abc import Collection
from functools import partial
from typing import Any, get_args

import torch
from safetensors.torch import save
from torch import Tensor, nn

from raymotion.data.windows import index_windows, training_windows
from raymotion.evaluation import names
from raymotion.evaluation.classifier import ActionClassifier, Kind, class_of_action
from raymotion.evaluation.evaluator import Evaluator, Predictor, Scores
from raymotion.evaluation.per_window import Judges
from raymotion.methods import Batch, Method, Schedule, Stage, sampling
from raymotion.methods.model import tensors_of
from raymotion.methods.pose_prior import QUICK_PRIOR, pose_prior_stage
from raymotion.nn.flow import FrozenFlow, PoseFlow
from raymotion.nn.randomness import seeded
from raymotion.storage import Folder
from raymotion.training.cache import stage_key
from raymotion.training.callbacks import Callback
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.process import configure_process
from raymotion.training.trainer import load_or_train

REFERENCE_SEED = 0


def predictor_of(
    method: Method[Any], samples: int, fix: str | None = None, mode: bool = False, diversity: float | None = None
) -> Predictor:
    def predict(history: Tensor, _: slice) -> Tensor:
        return sampling.sample(method, history, samples, diversity=diversity, fix=fix, mode=mode)

    posterior = partial(sampling.posterior_scores, method)
    return Predictor(predict, 1 if mode else samples, method.eval().uses_rotations, posterior)


def score(
    evaluator: Evaluator,
    predictor: Predictor,
    cache: Folder,
    wanted: Collection[str] = names.STANDARD,
    seed: int = REFERENCE_SEED,
    details: bool = False,
) -> Scores:
    configure_process()
    return evaluator.score(predictor, wanted, seed, judges_for(evaluator, wanted, cache), details)


def judges_for(evaluator: Evaluator, wanted: Collection[str], cache: Folder) -> Judges:
    """All are fitted to the training split with a fixed seed, so that every model on a corpus meets the same ones."""
    corpus, needed = evaluator.corpus, {names.parse_metric(name).metric for name in wanted}
    if not len(index_windows(corpus, "train", corpus.spec.window)):
        return Judges()
    prior, classifiers, identities = None, {}, {}
    if "nll" in needed and corpus.spec.rooted:
        with seeded(REFERENCE_SEED):
            flow = PoseFlow(corpus.spec.joints - 1)
        identities["pose_prior"] = _fit(pose_prior_stage(flow, corpus.spec.skeleton, QUICK_PRIOR), evaluator, cache)
        prior = FrozenFlow(flow)
    for kind in get_args(Kind):
        if needed.intersection(names.CLASSIFIED[kind]) and (classes := class_of_action(corpus, kind)):
            with seeded(REFERENCE_SEED):
                classifiers[kind] = ActionClassifier(corpus, classes)
            stage = _classifier_stage(classifiers[kind], kind, len(corpus.rows("train")))
            identities[kind] = _fit(stage, evaluator, cache)
    return Judges(prior, classifiers, identities)


def _classifier_stage(classifier: ActionClassifier, kind: Kind, frames: int) -> Stage:
    def loss(batch: Batch) -> dict[str, Tensor]:
        motions = torch.cat([batch.history, batch.future], dim=1) if kind == "context" else batch.future
        logits = classifier.head(classifier.features(motions))
        return {"cross_entropy": nn.functional.cross_entropy(logits, classifier.classes[batch.action])}

    epochs = min(max(frames // 5000, 3), 60)
    schedule = Schedule(epochs=epochs, samples_per_epoch=3200, batch_size=32, learning_rate=2e-3, clip_norm=1)
    return Stage(f"{kind}_classifier", classifier, loss, {"cross_entropy": 1.0}, schedule, reads=schedule)


def _fit(stage: Stage, evaluator: Evaluator, cache: Folder) -> str:
    """Train the stage or load it, and return a hash of its weights."""
    corpus, group = evaluator.corpus, ProcessGroup(evaluator.device)
    stage.module.to(group.device)
    folder = cache / f"{stage.name}-{stage_key(stage, corpus, 'train', REFERENCE_SEED)}"
    job = Job(stage.name, stage.recipe, REFERENCE_SEED, folder, cache)
    load_or_train(stage, folder, job, Callback(), corpus, group, training_windows(corpus))
    stage.module.eval()
    return hashlib.sha256(save(tensors_of(stage.module))).hexdigest()[:16]
