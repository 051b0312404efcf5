"""Finish a model that was trained for a `min_apd`, and say how that went."""

from dataclasses import replace
from typing import Any

from raymotion.limits import APD_TOLERANCE, NATURAL
from raymotion.methods import Method
from raymotion.methods.base import POSE_PULL
from raymotion.results.outcome import JobResult
from raymotion.results.point import merged
from raymotion.training.probe import Probe

NOT_REACHED = "target not reached naturally"
SETTING_AIM = 1.01
"""Of the target, because the probe may have only some of the validation windows."""


def settle_at_target(method: Method[Any], probe: Probe, result: JobResult) -> JobResult:
    """Give a model with a range the setting that reaches its target, and add the notes for any model's scores."""
    target = method.recipe.min_apd
    assert target is not None
    is_final = result.state == "complete"
    if method.recipe.diversity_range:
        method.default_diversity = probe.least_setting(SETTING_AIM * target, NATURAL, is_final)
        result = replace(result, diversity=method.default_diversity)
        notes = [f"diversity set for APD {target:.4g}"]
    else:
        notes = ["pose penalty" if result.steered_weights.get(POSE_PULL) else "", f"steered to APD {target:.4g}"]
    if is_final:
        found = probe.thorough(["apd", "pose_outliers"])
        if found["apd"] < (1 - APD_TOLERANCE) * target or found.get("pose_outliers", 0) > NATURAL:
            notes.append(NOT_REACHED)
    return replace(result, notes=merged(*notes))
