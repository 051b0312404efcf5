"""Give a method's last stage what the trainer adds to it: the controls of a steered run, and the pose penalty."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from torch import Tensor

from raymotion.errors import InputError, unknown
from raymotion.methods import Batch, Method, Stage
from raymotion.methods.base import POSE_PULL, without_root
from raymotion.nn.losses.pose_penalty import FUTURES

CONTROLLED = ("apd", "pose_outliers", "limb_stretch")
SAMPLED_WINDOWS = 4


def stages_to_train(method: Method[Any]) -> list[Stage]:
    """List the stages. Only the last stage of a steered run keeps its controls."""
    declared = list(method.stages())
    stages = [replace(stage, controls={}) for stage in declared]
    if method.recipe.is_steered:
        controls = _checked_controls(method, declared)
        weights = {name: declared[-1].weights.get(name, 0.0) for names in controls.values() for name in names}
        # A shared stage's key would not cover the target.
        stages[-1] = replace(stages[-1], controls=controls, weights={**stages[-1].weights, **weights}, reads=None)
    if stages and stages[-1].has_pose_penalty:
        stages[-1] = replace(stages[-1], loss=partial(_with_pose_penalty, method, stages[-1]))
    return stages


def diversity_weights(method: Method[Any]) -> dict[str, float]:
    """Give the positive weights that raise APD. A method without any cannot be steered."""
    return {
        name: stage.weights[name]
        for stage in method.stages()[-1:]
        for name in stage.controls.get("apd", ())
        if stage.weights.get(name, 0) > 0
    }


def _checked_controls(method: Method[Any], stages: list[Stage]) -> dict[str, list[str]]:
    controls = {measure: names for stage in stages[-1:] for measure, names in stage.controls.items()}
    for measure, names in controls.items():
        origin = f"The controls of the stage '{stages[-1].name}'"
        if measure not in CONTROLLED:
            raise InputError(f"{origin}: {unknown('measure', measure, CONTROLLED)}")
        if isinstance(names, str):
            raise InputError(f"{origin}: give a list of weights for {measure}, as in ['{names}'].")
        for name in names:
            if name not in (*stages[-1].weights, POSE_PULL):
                raise InputError(f"{origin}: {unknown('weight', name, stages[-1].weights)}")
    if not diversity_weights(method):
        fix = ", or --set diversity_range=[0.25,4]" if method.handles_diversity_range else ""
        raise InputError(
            f"--min-apd cannot steer {type(method).__name__}, because its last stage has no positive weight in "
            f"`controls={{'apd': […]}}`. Declare one{fix}. A sweep takes --min-apd without any."
        )
    if not method.spec.rooted:
        return {"apd": list(controls["apd"])}
    default = {} if method.uses_rotations else {"pose_outliers": [POSE_PULL]}
    return {measure: list(names) for measure, names in {**default, **controls}.items() if names}


def _with_pose_penalty(method: Method[Any], stage: Stage, batch: Batch) -> Mapping[str, Tensor]:
    """Add the penalty on a few of the method's samples, unless its loss gives that term itself."""
    terms = stage.loss(batch)
    if POSE_PULL in terms or batch.pose_penalty is None:
        return terms
    futures = method.sample(batch.history[: max(SAMPLED_WINDOWS, stage.min_windows)], FUTURES)
    if stage.weights[POSE_PULL] and not futures.requires_grad:
        raise InputError(
            f"{type(method).__name__}.sample has no gradient, so the pose penalty cannot act through it. Add the term "
            "`pose_pull` to the loss, from `batch.pose_penalty.of_frames`."
        )
    return {**terms, POSE_PULL: batch.pose_penalty.of_frames(without_root(futures))}
