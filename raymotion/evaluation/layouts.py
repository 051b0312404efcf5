"""The shapes in which the field saves motions, read as `[N, K, T, J, 3]` a few windows at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch

from raymotion.data.corpus import MotionSpec
from raymotion.datasets.arrays import StoredArray, open_array
from raymotion.errors import InputError
from raymotion.nn.geometry import positions_of

GUESSED = ("NKT", "KNT", "NT")


@dataclass(frozen=True)
class Motions:
    path: Path
    spec: MotionSpec
    axes: str
    """The axes before the pose's: N for windows, K for samples and T for frames."""
    sizes: dict[str, int]
    pose: tuple[int, int]
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    """Brings its poses into the data's units and axes."""

    @classmethod
    def fitting(cls, array: StoredArray, spec: MotionSpec, axes: str) -> Self | None:
        """Read `array` by these `axes`, if a pose follows them. It may be flat, lack the root, or be quaternions."""
        poses = [(spec.joints, spec.dims)]
        if spec.rooted:
            poses.append((spec.joints - 1, 3))
        if spec.rig and spec.rig.exact:
            poses.append((len(spec.rig.joints), 4))
        shape = array.shape
        for joints, size in poses:
            if shape[len(axes) :] in ((joints, size), (joints * size,)) and all(shape):
                sizes = {"K": 1} | dict(zip(axes, shape, strict=False))
                return cls(array.file, spec, axes, sizes, (joints, size))
        return None

    @property
    def rotations(self) -> bool:
        return self.pose[1] == 4

    def read(self, windows: np.ndarray | slice, samples: int | None, frames: slice) -> np.ndarray:
        # Mapped anew each time, so that the pages already read leave this process's memory.
        array = open_array(self.path)
        axes = self.axes
        if "K" not in axes:
            array = array[None]
            axes = f"K{axes}"
        array = np.moveaxis(array, [axes.index(axis) for axis in "NKT"], [0, 1, 2])[:, :samples, frames][windows]
        motions = self.convert(np.array(array, dtype=np.float32).reshape(*array.shape[:3], *self.pose))
        if self.rotations or self.pose[0] == self.spec.joints:
            return motions
        return np.pad(motions, [(0, 0), (0, 0), (0, 0), (1, 0), (0, 0)])

    def positions(self, samples: int, frames: slice) -> np.ndarray:
        motions = self.read(slice(None), samples, frames)
        return (
            positions_of(torch.from_numpy(motions), self.spec.rig).numpy()
            if self.rotations and self.spec.rig
            else motions
        )


def checked_layout(layout: str) -> str:
    axes = "".join(layout.upper().replace(",", " ").split())
    if sorted(axes) not in (sorted("NKT"), sorted("NT")):
        raise InputError(
            f"--layout {layout}: give the order of the axes before the pose, as in NKT, KNT or TNK. N is for windows, "
            "K for samples and T for frames."
        )
    return axes


def futures_in(array: StoredArray, name: str, spec: MotionSpec, count: int, layout: str | None, hint: str) -> Motions:
    """Find the futures of `count` windows, with or without their histories in front."""
    tried = GUESSED if layout is None else [checked_layout(layout)]
    readings = [Motions.fitting(array, spec, axes) for axes in tried]
    fitting = [each for each in readings if each and each.sizes["T"] in (spec.horizon, spec.window)]
    found = [each for each in fitting if each.sizes["N"] == count]
    # With their histories, other windows than ours can still be told by content.
    found = found or [each for each in fitting if each.sizes["T"] == spec.window][:1]
    shape = array.shape
    if not found:
        raise InputError(
            f"{name} has shape {shape}. Expected [{count}, K, {spec.horizon}, {spec.joints}, {spec.dims}] {hint}. "
            "Poses may be flat or lack the root, and --layout gives another order of axes."
        )
    if len(found) > 1 and count > 1:
        raise InputError(
            f"{name} has shape {shape}, which is ambiguous: it has as many samples as windows. Give --layout NKT if "
            "the windows come first, or --layout KNT if the samples do."
        )
    return found[0]
