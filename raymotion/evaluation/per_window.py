"""What one batch of windows contributes to each metric."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

from raymotion.data.corpus import MotionSpec
from raymotion.evaluation import metrics, names
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.nn.flow import FrozenFlow
from raymotion.nn.geometry.vectors import TINY


@dataclass(frozen=True)
class Judges:
    """The fitted networks that some metrics need. A metric whose judge is absent is left out."""

    pose_prior: FrozenFlow | None = None
    classifier: Callable[[], ActionClassifier] | None = None
    """Fits it when it is first needed, and adds its identity."""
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


def euler_frames(spec: MotionSpec) -> dict[str, int]:
    """The future frame that each Euler-angle metric looks at, where the horizon reaches it."""
    if spec.rig is None:
        return {}
    fps = spec.rig.nominal_fps or spec.fps
    frames = {name: round(milliseconds * fps / 1000) - 1 for name, milliseconds in names.EULER.items()}
    return {name: frame for name, frame in frames.items() if 0 <= frame < spec.horizon}
