"""Joint-angle limits (GSPS Eq. 11), defined through joint roles and measured on the training poses."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from raymotion.data.skeleton import SIDES, TRUNK, Skeleton
from raymotion.nn.geometry import combine, coordinates_first, cross, dot, length, unit
from raymotion.runtime.compilation import fusable

IGNORED_BEYOND = 0.98
FLAT_PLANE_SINE = 0.05
_POSES_AT_ONCE = 1 << 13

Segment = tuple[str, str]
"""From one role's joint to another's."""
Direction = tuple[Segment, ...]
"""One segment, or the normal of two."""


@dataclass(frozen=True)
class Angle:
    name: str
    """Left and right angles have the same name, and share their limits."""
    first: Direction
    second: Direction

    @property
    def roles(self) -> set[str]:
        return {role for segment in self.first + self.second for role in segment}


def angles_of(skeleton: Skeleton) -> list[Angle]:
    """The angles for which `skeleton` has all the roles."""
    spine = ("pelvis", "thorax")
    hip_line = ("left_hip", "right_hip")
    hips = (("pelvis", "left_hip"), ("pelvis", "right_hip"))
    collars = (("thorax", "left_shoulder"), ("thorax", "right_shoulder"))
    angles = [
        Angle("hips", hips[:1], hips[1:]),
        Angle("pelvis_spine", hips, (spine,)),
        Angle("spine_head", (spine,), (("thorax", "head"),)),
        Angle("shoulders", collars[:1], collars[1:]),
        Angle(
            "trunk_twist",
            (("thorax", "left_hip"), ("thorax", "right_hip")),
            (("pelvis", "right_shoulder"), ("pelvis", "left_shoulder")),
        ),
    ]
    for side, collar in zip(SIDES, collars, strict=True):
        thigh = (f"{side}_hip", f"{side}_knee")
        shin = (f"{side}_knee", f"{side}_ankle")
        upper_arm = (f"{side}_shoulder", f"{side}_elbow")
        forearm = (f"{side}_elbow", f"{side}_wrist")
        # A mirror reverses a normal. The hip line already reverses with the side, and the collar does not.
        arm_plane = (collar, upper_arm) if side == "left" else (upper_arm, collar)
        angles += [
            Angle("pelvis_thigh", hips, (thigh,)),
            Angle("spine_shoulder", (spine,), (collar,)),
            Angle("knee", (hip_line, thigh), (shin,)),
            Angle("elbow", arm_plane, (forearm,)),
        ]
    chain = list(pairwise(role for role in TRUNK if role in skeleton.roles))
    if len(chain) > 2:  # With two segments, their angle is spine_head.
        angles += [Angle(f"{below[1]}_bend", (below,), (above,)) for below, above in pairwise(chain)]
    return [angle for angle in angles if angle.roles <= skeleton.roles.keys()]


class Cosines(nn.Module):
    """The cosines of `angles`. `segments` is linear, so it may be applied to DCT coefficients."""

    _matrix: Tensor
    _spans: Tensor
    _pairs: Tensor

    def __init__(self, skeleton: Skeleton, angles: list[Angle]) -> None:
        super().__init__()
        directions = list(dict.fromkeys(d for angle in angles for d in (angle.first, angle.second)))
        segments = list(dict.fromkeys(segment for direction in directions for segment in direction))
        self.planes = [direction for direction in directions if len(direction) == 2]
        order: list[Direction] = [(segment,) for segment in segments]
        order += self.planes
        joints = torch.eye(len(skeleton.joints))
        starts = [skeleton.roles[segment[0]] for segment in segments]
        ends = [skeleton.roles[segment[1]] for segment in segments]
        spans = [[segments.index(plane[side]) for plane in self.planes] for side in (0, 1)]
        pairs = [[order.index(angle.first) for angle in angles], [order.index(angle.second) for angle in angles]]
        self.register_buffer("_matrix", (joints[ends] - joints[starts])[:, 1:], persistent=False)
        self.register_buffer("_spans", torch.tensor(spans, dtype=torch.long), persistent=False)
        self.register_buffer("_pairs", torch.tensor(pairs, dtype=torch.long), persistent=False)

    def segments(self, joints: Tensor) -> Tensor:
        """`[3, J-1, ...]`, root left out, to `[3, segments, ...]`."""
        return combine(self._matrix, joints)

    def normals(self, segments: Tensor) -> Tensor:
        return cross(*(segments.index_select(1, side) for side in self._spans))

    def forward(self, segments: Tensor) -> Tensor:
        """`[angles, ...]`."""
        directions = unit(torch.cat([segments, self.normals(segments)], dim=1))
        return dot(*(directions.index_select(1, side) for side in self._pairs))


class AngleLimits(nn.Module):
    low: Tensor
    high: Tensor
    _shares_mean: Tensor

    def __init__(self, skeleton: Skeleton, poses: np.ndarray, pooled: bool = True) -> None:
        """Take the limits from `poses [N, J, 3]`, which must all be training poses.

        If `pooled`, a left and a right angle share one mean, as well as their limits.
        """
        super().__init__()
        joints = coordinates_first(torch.tensor(poses[:, 1:]))
        self.angles = _without_flat_planes(skeleton, angles_of(skeleton), joints)
        self.cosines = Cosines(skeleton, self.angles)
        seen = torch.cat([self.cosines(self.segments(some)) for some in joints.split(_POSES_AT_ONCE, dim=2)], dim=1)
        shared = [seen[[other.name == angle.name for other in self.angles]] for angle in self.angles]
        low = torch.tensor([torch.min(values) for values in shared])
        high = torch.tensor([torch.max(values) for values in shared])
        self.register_buffer("low", low.where(low >= -IGNORED_BEYOND, -2.0)[:, None], persistent=False)
        self.register_buffer("high", high.where(high <= IGNORED_BEYOND, 2.0)[:, None], persistent=False)
        same = [[one.name == other.name if pooled else one is other for other in self.angles] for one in self.angles]
        self.register_buffer("_shares_mean", torch.tensor(same).float().view(len(same), len(same)), persistent=False)

    def segments(self, joints: Tensor) -> Tensor:
        return self.cosines.segments(joints)

    def forward(self, segments: Tensor) -> Tensor:
        """The sum over limits of the mean squared excess of the poses that violate that limit."""
        return self._penalty(segments.flatten(2))

    @fusable
    def _penalty(self, segments: Tensor) -> Tensor:
        cosines = self.cosines(segments)
        excess = cosines - cosines.detach().clamp(self.low, self.high)
        below = (excess < 0) / (self._shares_mean * (excess < 0).sum(1)).sum(1, keepdim=True).clamp_min(1)
        above = (excess > 0) / (self._shares_mean * (excess > 0).sum(1)).sum(1, keepdim=True).clamp_min(1)
        return ((below + above) * excess * excess).sum()


def _without_flat_planes(skeleton: Skeleton, angles: list[Angle], joints: Tensor) -> list[Angle]:
    """Drop angles to a plane whose joints lie on a line, as rigid hips and their pelvis can: its normal is noise."""
    cosines = Cosines(skeleton, angles)
    sample = joints[:, :, :: max(1, joints.shape[2] // 1000)]
    sines = length(cosines.normals(unit(cosines.segments(sample)))).median(dim=1).values
    flat = {plane for plane, sine in zip(cosines.planes, sines, strict=True) if sine < FLAT_PLANE_SINE}
    return [angle for angle in angles if not flat & {angle.first, angle.second}]
