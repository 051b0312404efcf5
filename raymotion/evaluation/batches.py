"""What the formulas of `metrics.py` read. Each class computes once what several metrics share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from raymotion.data.corpus import MotionSpec
from raymotion.data.frames import on_device
from raymotion.evaluation import formulas, reliability
from raymotion.evaluation.classifier import ActionClassifier
from raymotion.evaluation.multimodal import MultimodalFutures
from raymotion.evaluation.outliers import RealPoses
from raymotion.nn.flow import FrozenFlow
from raymotion.nn.geometry import TINY
from raymotion.nn.root_path import RootPath, feet_of, foot_slide
from raymotion.runtime.devices import take
from raymotion.runtime.products import batched_product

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


def pooled(method: Callable[..., T]) -> Callable[..., T]:
    """Keep a result for all of a batch's `predictions`, so that every pick from them can use it."""

    @wraps(method)
    def call(self: Any, *arguments: Hashable) -> T:
        key = (method.__name__, *arguments)
        if key not in self.kept:
            self.kept[key] = method(self, *arguments)
        return self.kept[key]

    return call


@dataclass(frozen=True)
class Classifiers:
    """The fitted networks that some metrics need. A metric whose network is absent is left out."""

    pose_prior: FrozenFlow | None = None
    classifier: Callable[[], ActionClassifier] | None = None
    """Fits it when it is first needed, and adds its identity."""
    identities: Mapping[str, str] = field(default_factory=dict)
    """A hash of each one's weights. Scores compare only under the same one."""
    root_path: RootPath | None = None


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
    """`[B, K, T, J, 3]`, or a larger pool that the settings of a diversity range share."""
    picked: Tensor | None = None
    """`[K]`: which of such a pool this setting has."""
    probabilities: Tensor | None = None
    """`[B, K]`, from a model that gives them."""
    rotations: tuple[Tensor, Tensor] | None = None
    """From a model of rotations: the predicted and the true quaternions."""
    posterior: Mapping[str, Tensor] = field(default_factory=dict)
    """What an autoencoder says of the true futures."""
    pose_prior: FrozenFlow | None = None
    real_poses: RealPoses | None = None
    root: Tensor | None = None
    """`[B, H + T, 3]`: the root's true path from its last observed place, if the corpus has one."""
    root_path: RootPath | None = None
    kept: dict[Hashable, Any] = field(default_factory=dict)

    @pooled
    def pool(self) -> Tensor:
        """Give the predictions, or only the first if all are equal, as a deterministic model's are."""
        is_single = self.probabilities is None and self.picked is None and _all_equal(self.predictions)
        return self.predictions[:, :1] if is_single else self.predictions

    def own(self, values: Tensor, dim: int = 1) -> Tensor:
        """Keep this setting's values, of those that the whole pool has along `dim`."""
        return values if self.picked is None else values.index_select(dim, self.picked)

    def samples(self) -> Tensor:
        return self.own(self.pool())

    @pooled
    def _errors(self) -> Tensor:
        return formulas.frame_errors(self.pool(), self.future)

    @once
    def errors(self) -> Tensor:
        """Give each sample's error at each frame, `[B, K, T]`."""
        return self.own(self._errors())

    @pooled
    def _pair_distances(self, part: str | None) -> Tensor:
        flat = self.pool().flatten(-2)
        if part is not None:
            dims = self.spec.dims
            columns = [dims * joint + axis for joint in self.spec.skeleton.parts[part] for axis in range(dims)]
            # A product picks the joints faster than indexing does.
            flat = batched_product(flat, take(torch.eye(flat.shape[-1], device=flat.device), 1, columns))
        return formulas.pair_distances(flat.flatten(2))

    def pair_distances(self, part: str | None = None) -> Tensor:
        """Give the distances between the flattened samples, or between one body part of them, `[B, K, K]`."""
        return self.own(self.own(self._pair_distances(part)), dim=2)

    @once
    def apd(self) -> Tensor:
        return formulas.mean_over_pairs(self.pair_distances())

    def energy(self) -> Tensor:
        return formulas.energy(self.errors().norm(dim=-1), self.pair_distances())

    def weighted_energy(self) -> Tensor | None:
        if self.probabilities is None:
            return None
        return formulas.weighted_energy(self.errors().norm(dim=-1), self.pair_distances(), self.probabilities)

    def likeliest_error(self) -> Tensor | None:
        if self.probabilities is None:
            return None
        return self.errors().mean(-1).gather(1, self.probabilities.argmax(1, keepdim=True))[:, 0]

    @once
    def _joint_errors(self) -> Tensor:
        return formulas.joint_errors_of_best(self.samples(), self.future)

    def mpjpe(self, milliseconds: int | None = None) -> Tensor | None:
        """Give the MPJPE in millimetres: over the whole future, or at one time within it."""
        if not self.spec.rooted:
            return None
        if milliseconds is None:
            return 1000 * self._joint_errors().mean(1)
        frame = milliseconds * counted_fps(self.spec) / 1000
        return 1000 * formulas.at_frame(self._joint_errors(), frame) if frame <= self.spec.horizon else None

    def reliability(self) -> dict[str, Tensor] | None:
        if self.probabilities is None:
            return None
        return reliability.binned(self.probabilities, self.errors().mean(-1).argmin(1))

    def part_distance(self, part: str) -> Tensor | None:
        """Give the samples' mean L2 distance from the truth, in one body part's whole motion."""
        if part not in self.spec.skeleton.parts:
            return None
        joints = list(self.spec.skeleton.parts[part])
        return take(self.samples() - self.future[:, None], 3, joints).flatten(2).norm(dim=2).mean(1)

    def part_apd(self, part: str) -> Tensor | None:
        if part not in self.spec.skeleton.parts:
            return None
        return formulas.mean_over_pairs(self.pair_distances(part))

    @pooled
    def _bones(self) -> tuple[Tensor, Tensor]:
        """Give the pool's bone vectors, `[3, J-1, B, K, T]`, and their lengths."""
        return formulas.bones_of(self.pool(), self._bone_matrix())

    @pooled
    def _limb_errors(self, formula: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        _, lengths = self._bones()
        _, true_lengths = formulas.bones_of(self.future, self._bone_matrix())
        return formula(lengths, true_lengths.mean(-1))

    def limb_error(self, formula: Callable[[Tensor, Tensor], Tensor]) -> Tensor | None:
        if not self.spec.rooted:  # In an image, bones change length as they turn.
            return None
        return self.own(self._limb_errors(formula)).mean(1)

    @pooled
    def _pose_nlls(self) -> Tensor:
        assert self.pose_prior is not None
        vectors, lengths = self._bones()
        return self.pose_prior(vectors / lengths.clamp_min(TINY)).mean(2)

    def pose_nll(self) -> Tensor | None:
        if self.pose_prior is None:
            return None
        return self.own(self._pose_nlls()).mean(1)

    def pose_outliers(self) -> Tensor | None:
        if self.real_poses is None:
            return None
        return self.real_poses.outlier_percentages(self.predictions, self.windows, self.picked)

    @once
    def paths(self) -> Tensor:
        """Infer the root's path under each sample, `[B, K, T, 3]`."""
        assert self.root is not None and self.root_path is not None
        network = self.root_path.to(self.history.device)
        return network(self.history, self.own(self.predictions), self.root[:, : self.spec.history])

    def path_error(self) -> Tensor | None:
        if self.root is None or self.root_path is None:
            return None
        return formulas.best((self.paths() - self.root[:, None, self.spec.history :]).norm(dim=-1).mean(-1))

    def foot_slide(self, of_truth: bool = False) -> Tensor | None:
        if self.root is None or self.root_path is None or not feet_of(self.spec):
            return None
        if of_truth:
            return foot_slide(self.future, self.root[:, self.spec.history :], self.spec)
        return foot_slide(self.own(self.predictions), self.paths(), self.spec).mean(1)

    @pooled
    def _joint_steps(self) -> Tensor:
        return formulas.joint_steps(self.pool(), self.spec.rooted)

    def joint_steps(self) -> dict[str, Tensor]:
        """Give the mean step of a joint: `predicted [B, T-1]` at each frame, and the `true` one `[B]`."""
        return {
            "predicted": self.own(self._joint_steps()).mean(1),
            "true": formulas.joint_steps(self.future, self.spec.rooted).mean(1),
        }

    @once
    def euler_errors(self) -> dict[int, Tensor]:
        """Give the errors in Euler angles, by milliseconds."""
        return formulas.euler_errors(*self.rotations, euler_frames(self.spec)) if self.rotations else {}

    def _bone_matrix(self) -> Tensor:
        return on_device(self.spec.skeleton.bone_matrix(), self.future.device)


@dataclass(frozen=True)
class Neighbourhood:
    """One window of a batch, and the windows whose last observed pose is like its own. A formula gives one value."""

    batch: Predicted
    row: int
    futures: MultimodalFutures

    @property
    def members(self) -> np.ndarray:
        """Itself included."""
        key = ("members", self.row)
        if key not in self.batch.kept:
            self.batch.kept[key] = self.futures.members(self.batch.windows[self.row])
        return self.batch.kept[key]

    def _of_the_pool(self) -> tuple[Tensor, Tensor]:
        window = self.batch.windows[self.row]
        samples = self.batch.pool()[self.row].flatten(-2) - self.futures.centre
        own = self.batch.future[self.row].flatten(-2) - self.futures.centre
        others = self.futures.chunks(window, self.members[self.members != window])
        return formulas.multimodal_errors(samples, own, others)

    @once
    def _errors(self) -> list[Tensor]:
        key = ("multimodal errors", self.row, self.futures.rescales)
        if key not in self.batch.kept:
            self.batch.kept[key] = self._of_the_pool()
        return [self.batch.own(errors) for errors in self.batch.kept[key]]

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


def counted_fps(spec: MotionSpec) -> float:
    """Give the frame rate by which papers count milliseconds. For CMU's benchmark it is not the true one."""
    return (spec.rig and spec.rig.nominal_fps) or spec.fps


def euler_frames(spec: MotionSpec) -> dict[int, int]:
    """Find the future frame at each of `EULER_MILLISECONDS` that the horizon reaches."""
    if spec.rig is None:
        return {}
    fps = counted_fps(spec)
    frames = {milliseconds: round(milliseconds * fps / 1000) - 1 for milliseconds in EULER_MILLISECONDS}
    return {milliseconds: frame for milliseconds, frame in frames.items() if 0 <= frame < spec.horizon}


def _all_equal(predictions: Tensor) -> bool:
    if predictions.stride(1) == 0:
        return True
    first, *others = predictions.unbind(1)
    return all(torch.equal(first, other) for other in others)
