"""Find the units and the up axis of a user's history, to bring it into a model's and its futures back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.rig import TO_Z_UP
from raymotion.data.scales import HUMANEVA_SIZES
from raymotion.datasets.description import UNITS, Description
from raymotion.datasets.importing.up_axis import SURE_COSINE, trunk_cosines
from raymotion.errors import InputError

LARGEST_BODY = 1.5
"""People's sizes differ by less than this factor."""
LARGEST_IN_AN_IMAGE = 10
MOST_DISPROPORTION = 0.25
FEWEST_ALONG_X = 20
"""Hardly any program has X up, so fewer histories than this along it are of someone who lies."""


class UnlikeBodyError(InputError):
    """The poses are no body like the model's, in any units."""


@dataclass(frozen=True)
class Coordinates:
    units: float = 1.0
    """The metres in one."""
    up: str = "z"

    def to_model(self, poses: np.ndarray) -> np.ndarray:
        return poses if self == METRES_Z_UP else np.asarray(poses @ self._matrix(poses).T * self.units, np.float32)

    def from_model(self, poses: np.ndarray) -> np.ndarray:
        return poses if self == METRES_Z_UP else np.asarray(poses @ self._matrix(poses) / self.units, np.float32)

    def describe(self) -> str:
        name = next((name for name, size in UNITS.items() if math.isclose(size, self.units)), None)
        return f"{name or f'units of {self.units:.4g} m'} with {self.up} up"

    def _matrix(self, poses: np.ndarray) -> np.ndarray:
        return np.asarray(TO_Z_UP[self.up] if poses.shape[-1] == 3 else np.eye(2), np.float32)


METRES_Z_UP = Coordinates()


def coordinates_of(
    poses: np.ndarray, spec: MotionSpec, bones: Sequence[float], units: str | float | None, up: str | None
) -> Coordinates:
    """Work out whatever is not given, from `poses [N, J, ·]` and the lengths of the model's `bones`."""
    given = Description.parse({"units": units, "up": up}, "The history")
    if not len(poses):
        return Coordinates(given.units or 1.0, given.up or "z")
    found = given.units or _units(poses.astype(np.float64), spec, bones)
    return Coordinates(found, given.up or _up_axis(poses, spec))


def _units(poses: np.ndarray, spec: MotionSpec, bones: Sequence[float]) -> float:
    lengths = spec.skeleton.bones(poses)[1]
    if not spec.rooted:
        size = float(np.median(lengths.sum(1))) / sum(bones) if bones else 1
        if not 1 / LARGEST_IN_AN_IMAGE < size < LARGEST_IN_AN_IMAGE:
            raise UnlikeBodyError(
                f"The history is {size:.3g} times the size of the training data. Give it in its units."
            )
        return 1.0
    if bones:
        sizes = lengths.sum(1) / sum(bones)
        limit = LARGEST_BODY
    else:  # Only the size of a pose is known, which varies more.
        sizes = np.linalg.norm(poses, axis=(1, 2)) / (spec.scales.pose * HUMANEVA_SIZES["pose"])
        limit = LARGEST_BODY**2
    size = float(np.median(sizes))
    if not (sizes > 0).all() or abs(np.log(sizes / size)).max() > 2 * math.log(limit):
        raise UnlikeBodyError(
            f"The bodies in the history are from {sizes.min():.3g} to {sizes.max():.3g} times the model's. Give every "
            "window a whole body, in the same units."
        )
    gap = float(np.median(abs(lengths / sizes[:, None] - bones).sum(1))) / sum(bones) if bones else 0
    if gap > MOST_DISPROPORTION:
        raise UnlikeBodyError(
            f"The proportions of the history's bones are {gap:.0%} off the model's. Put the joints in the order that "
            "`raymotion data info` shows. If they are, give --units."
        )
    nearest = min(UNITS.values(), key=lambda unit: abs(math.log(unit * size)))
    return nearest if 1 / limit < nearest * size < limit else 1 / size


def _up_axis(poses: np.ndarray, spec: MotionSpec) -> str:
    cosines = trunk_cosines(spec.skeleton, poses) or {"z": 1.0}
    axis = max(cosines, key=cosines.__getitem__)
    is_likely = "x" not in axis or len(poses) >= FEWEST_ALONG_X
    return axis if is_likely and cosines[axis] > SURE_COSINE else "z"
