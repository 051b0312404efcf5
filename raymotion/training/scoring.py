"""Score a method with everything that the metrics need fitted first."""

from collections.abc import Collection
from typing import Any

from raymotion.data.windows import training_windows
from raymotion.evaluation.evaluator import METRICS, Evaluator, Predict, Scores
from raymotion.methods import Method
from raymotion.methods.pose_prior import QUICK_PRIOR, pose_prior_stage
from raymotion.nn.flow import FrozenFlow, PoseFlow
from raymotion.nn.randomness import seeded
from raymotion.storage import Folder
from raymotion.training.monitor import Monitor
from raymotion.training.process import tune_process
from raymotion.training.stages import StageRunner, stage_key
from raymotion.training.team import Team

REFERENCE_SEED = 0


def sampler_of(method: Method[Any], samples: int, fix: str | None = None, mode: bool = False) -> Predict:
    method.eval()
    if mode:
        return lambda history, _: method.predict_mode(history)
    if fix is not None:
        return lambda history, _: method.sample_fixing(history, samples, fix)
    return lambda history, _: method.sample(history, samples)


def score(
    evaluator: Evaluator,
    predict: Predict,
    samples: int,
    cache: Folder,
    wanted: Collection[str] = METRICS,
    seed: int = REFERENCE_SEED,
) -> Scores:
    tune_process()
    prior = reference_prior(evaluator, cache) if "nll" in wanted else None
    return evaluator.score(predict, samples, wanted, seed, prior)


def reference_prior(evaluator: Evaluator, cache: Folder) -> FrozenFlow | None:
    """The one pose prior per corpus under which every model's `nll` is taken; None without training data."""
    corpus = evaluator.corpus
    if not len(corpus.rows("train")):
        return None
    with seeded(REFERENCE_SEED):
        flow = PoseFlow(corpus.spec.joints - 1).to(evaluator.device)
    stage = pose_prior_stage(flow, corpus.spec.skeleton, QUICK_PRIOR)
    team = Team(evaluator.device)
    runner = StageRunner(corpus, "train", training_windows(corpus), team, REFERENCE_SEED, cache, Monitor())
    runner.obtain(stage, cache / f"{stage.name}-{stage_key(stage, corpus, 'train', REFERENCE_SEED)}", [])
    return FrozenFlow(flow)
