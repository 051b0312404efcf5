"""What one batch of windows contributes to each metric."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

from raymotion.data.corpus import MotionSpec
from raymotion.evaluation import metrics, names
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.nn.flow import FrozenFlow
from raymotion.nn.geometry import TINY


@dataclass(frozen=True)
class Judges:
    """The fitted networks that some metrics need. A metric whose judge is absent is left out."""

    pose_prior: FrozenFlow | None = None
    classifiers: Mapping[str, ActionClassifier] = field(default_factory=dict)
    identities: Mapping[str, str] = field(default_factory=dict)
    """A hash of each one's weights. Scores compare only under the same judge."""


def geometric(
    predictions: Tensor, future: Tensor, spec: MotionSpec, wanted: set[str], judges: Judges
) -> dict[str, Tensor]:
    values = {}
    if wanted & {"apd", "apde"}:
        values["apd"] = metrics.apd(predictions)
    for part, joints in spec.skeleton.parts.items():
        if f"apd_{part}" in wanted:
            # A product picks the joints faster than indexing does.
            columns = [spec.dims * joint + axis for joint in joints for axis in range(spec.dims)]
            values[f"apd_{part}"] = metrics.apd(
                predictions.flatten(-2) @ torch.eye(spec.dims * spec.joints).to(future)[:, columns]
            )
    if wanted.intersection(names.DISPLACEMENT):
        values |= metrics.displacement(predictions, future)
    # In an image, bones change length as they turn.
    if spec.rooted and wanted & {*names.LIMBS, "nll"}:
        matrix = torch.from_numpy(spec.skeleton.bone_matrix()).to(future)
        bones, lengths = metrics.bones_of(predictions, matrix)
        values |= metrics.limb_errors(lengths, metrics.bones_of(future, matrix)[1])
        if "nll" in wanted and judges.pose_prior is not None:
            values["nll"] = judges.pose_prior(bones.div_(lengths.clamp_min(TINY))).mean((1, 2))
    if "cmd" in wanted:
        values["steps"] = metrics.joint_steps(predictions, spec.rooted).mean(1)
        values["true_step"] = metrics.joint_steps(future, spec.rooted).mean(1)
    return values


def classified(
    predictions: Tensor, history: Tensor, future: Tensor, actions: Tensor, judges: Judges
) -> dict[str, Tensor]:
    values = {}
    for kind, classifier in judges.classifiers.items():
        if kind == "context":
            still = history[:, None, -1:].expand_as(future[:, None])
            for name, futures in zip(names.CLASSIFIED[kind], (predictions, still, future[:, None]), strict=True):
                whole = torch.cat([history[:, None].expand(-1, futures.shape[1], -1, -1, -1), futures], dim=2)
                values[name] = classifier.hits(classifier.features(whole), actions)
            continue
        accuracy, distance, real_accuracy = names.CLASSIFIED[kind]
        for name, side, futures in ((accuracy, "made", predictions), (real_accuracy, "real", future[:, None])):
            features = classifier.features(futures)
            values[name] = classifier.hits(features, actions)
            values[f"{distance} {side} mean"] = features.double().mean(1)
            values[f"{distance} {side} moment"] = features.double().mT @ features.double() / features.shape[1]
    return values


def euler_frames(spec: MotionSpec) -> dict[str, int]:
    """The future frame that each Euler-angle metric looks at, where the horizon reaches it."""
    if spec.rig is None:
        return {}
    fps = spec.rig.nominal_fps or spec.fps
    frames = {name: round(milliseconds * fps / 1000) - 1 for name, milliseconds in names.EULER.items()}
    return {name: frame for name, frame in frames.items() if 0 <= frame < spec.horizon}
