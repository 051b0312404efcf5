"""What the formulas of `metrics.py` read. Each class computes once what several metrics share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import MotionSpec
from raymotion.evaluation import formulas
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.evaluation.multimodal import MultimodalFutures
from raymotion.evaluation.outliers import RealPoses
from raymotion.nn.flow import FrozenFlow
from raymotion.nn.geometry.vectors import TINY

T = TypeVar("T")
EULER_MILLISECONDS = (80, 160, 320, 400, 560, 1000)


def once(method: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keep a method's result. `cached_property` has one lock for all instances, so threads would take turns."""
    key = f"_kept_{method.__name__}"

    @wraps(method)
    def call(self: Any) -> T:
        if key not in vars(self):
            vars(self)[key] = method(self)
        return vars(self)[key]

    return call


@dataclass(frozen=True)
class Judges:
    """The fitted networks that some metrics need. A metric whose judge is absent is left out."""

    pose_prior: FrozenFlow | None = None
    classifier: Callable[[], ActionClassifier] | None = None
    """Fits it when it is first needed, and adds its identity."""
    identities: Mapping[str, str] = field(default_factory=dict)
    """A hash of each one's weights. Scores compare only under the same judge."""


@dataclass(frozen=True, kw_only=True)
class Predicted:
    """A batch of B windows and their predictions. A formula gives `[B]`."""

    spec: MotionSpec
    windows: np.ndarray
    """Their numbers in the split."""
    history: Tensor
    future: Tensor
    """`[B, T, J, 3]`."""
    predictions: Tensor
    """`[B, K, T, J, 3]`."""
    rotations: tuple[Tensor, Tensor] | None = None
    """From a model of rotations: the predicted and the true quaternions."""
    posterior: Mapping[str, Tensor] = field(default_factory=dict)
    """What an autoencoder says of the true futures."""
    pose_prior: FrozenFlow | None = None
    real_poses: RealPoses | None = None

    @once
    def samples(self) -> Tensor:
        """Give the predictions, or only the first if all are equal, as a deterministic model's are."""
        return self.predictions[:, :1] if _all_equal(self.predictions) else self.predictions

    @once
    def errors(self) -> Tensor:
        """Give each sample's error at each frame, `[B, K, T]`."""
        return formulas.frame_errors(self.samples(), self.future)

    @once
    def apd(self) -> Tensor:
        return formulas.apd(self.samples())

    def part_apd(self, part: str) -> Tensor | None:
        spec = self.spec
        if part not in spec.skeleton.parts:
            return None
        columns = [spec.dims * joint + axis for joint in spec.skeleton.parts[part] for axis in range(spec.dims)]
        # A product picks the joints faster than indexing does.
        picker = torch.eye(spec.dims * spec.joints).to(self.future)[:, columns]
        return formulas.apd(self.samples().flatten(-2) @ picker)

    @once
    def bones(self) -> tuple[Tensor, Tensor]:
        """Give the predicted bones' vectors, `[3, J-1, B, K, T]`, and their lengths."""
        return formulas.bones_of(self.samples(), self._bone_matrix())

    def limb_error(self, formula: Callable[[Tensor, Tensor], Tensor]) -> Tensor | None:
        if not self.spec.rooted:  # In an image, bones change length as they turn.
            return None
        _, lengths = self.bones()
        _, true_lengths = formulas.bones_of(self.future, self._bone_matrix())
        return formula(lengths, true_lengths.mean(-1))

    def pose_nll(self) -> Tensor | None:
        if self.pose_prior is None:
            return None
        vectors, lengths = self.bones()
        return self.pose_prior(vectors / lengths.clamp_min(TINY)).mean((1, 2))

    def pose_outliers(self) -> Tensor | None:
        if self.real_poses is None:
            return None
        return self.real_poses.outlier_percentages(self.predictions, self.windows)

    def joint_steps(self) -> dict[str, Tensor]:
        """Give the mean step of a joint: `predicted [B, T-1]` at each frame, and the `true` one `[B]`."""
        return {
            "predicted": formulas.joint_steps(self.samples(), self.spec.rooted).mean(1),
            "true": formulas.joint_steps(self.future, self.spec.rooted).mean(1),
        }

    @once
    def euler_errors(self) -> dict[int, Tensor]:
        """Give the errors in Euler angles, by milliseconds."""
        return formulas.euler_errors(*self.rotations, euler_frames(self.spec)) if self.rotations else {}

    def _bone_matrix(self) -> Tensor:
        return torch.from_numpy(self.spec.skeleton.bone_matrix()).to(self.future)


@dataclass(frozen=True)
class Neighbourhood:
    """One window of a batch, and the windows whose last observed pose is like its own. A formula gives one value."""

    batch: Predicted
    row: int
    futures: MultimodalFutures
    members: np.ndarray
    """Itself included."""

    @once
    def _errors(self) -> tuple[Tensor, Tensor]:
        window = self.batch.windows[self.row]
        samples = self.batch.samples()[self.row].flatten(-2) - self.futures.centre
        own = self.batch.future[self.row].flatten(-2) - self.futures.centre
        others = self.futures.chunks(window, self.members[self.members != window])
        return formulas.multimodal_errors(samples, own, others)

    def mean_errors(self) -> Tensor:
        """Give each sample's mean error against each member's future, `[members, K]`."""
        return self._errors()[0]

    def last_errors(self) -> Tensor:
        """Give the same at the last frame."""
        return self._errors()[1]

    def apd_error(self) -> Tensor | None:
        """Give the gap between the samples' APD and that of the members' futures, if there are several."""
        if len(self.members) < 2:
            return None
        return (self.batch.apd()[self.row] - self.futures.spread(self.batch.windows[self.row])).abs()


def euler_frames(spec: MotionSpec) -> dict[int, int]:
    """Find the future frame at each of `EULER_MILLISECONDS` that the horizon reaches."""
    if spec.rig is None:
        return {}
    fps = spec.rig.nominal_fps or spec.fps
    frames = {milliseconds: round(milliseconds * fps / 1000) - 1 for milliseconds in EULER_MILLISECONDS}
    return {milliseconds: frame for milliseconds, frame in frames.items() if 0 <= frame < spec.horizon}


def _all_equal(predictions: Tensor) -> bool:
    if predictions.stride(1) == 0:
        return True
    first, *others = predictions.unbind(1)
    return all(torch.equal(first, other) for other in others)
