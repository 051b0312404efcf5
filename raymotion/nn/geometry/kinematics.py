"""From local joint rotations, `[..., R, 4]` quaternions in the order x, y, z, w, to positions and Euler angles."""

import torch
from torch import Tensor

from raymotion.data.rig import TO_Z_UP, Rig


def unit_quaternions(flat: Tensor) -> Tensor:
    """Normalise each four values of `[..., 4R]`."""
    return torch.nn.functional.normalize(flat.unflatten(-1, (-1, 4)), dim=-1).flatten(-2)


def _product(a: Tensor, b: Tensor) -> Tensor:
    (av, aw) = a.split([3, 1], dim=-1)
    (bv, bw) = b.split([3, 1], dim=-1)
    return torch.cat([aw * bv + bw * av + torch.linalg.cross(av, bv), aw * bw - (av * bv).sum(-1, keepdim=True)], -1)


def _turned(rotation: Tensor, vector: Tensor) -> Tensor:
    axis, w = rotation.split([3, 1], dim=-1)
    twice = 2 * torch.linalg.cross(axis, vector.expand_as(axis))
    return vector + w * twice + torch.linalg.cross(axis, twice)


def positions_of(rotations: Tensor, rig: Rig) -> Tensor:
    """`[..., J, 3]` for the joints of the corpus's skeleton: root-relative metres with Z up."""
    local = rotations.unbind(-2)
    offsets = rotations.new_tensor(rig.offsets)
    world = {0: local[0]}
    places = {0: torch.zeros_like(local[0][..., :3])}

    def orientation(joint: int) -> Tensor:
        if joint not in world:
            world[joint] = _product(orientation(rig.parents[joint]), local[joint])
        return world[joint]

    def place(joint: int) -> Tensor:
        if joint not in places:
            parent = rig.parents[joint]
            places[joint] = place(parent) + _turned(orientation(parent), offsets[joint])
        return places[joint]

    return torch.stack([place(joint) for joint in rig.shown], dim=-2) @ rotations.new_tensor(TO_Z_UP[rig.up]).T


def euler_angles(rotations: Tensor) -> Tensor:
    """`[..., R, 3]` in the benchmark's convention, which reads them from the inverse of each local rotation."""
    x, y, z, w = rotations.unbind(-1)
    first = torch.atan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
    second = -torch.asin((2 * (x * z - w * y)).clamp(-1, 1))
    third = torch.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
    return torch.stack([first, second, third], dim=-1)
