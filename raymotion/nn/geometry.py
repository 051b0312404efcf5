"""Vectors, distances, bones, headings and forward kinematics, on tensors."""

from typing import Any

import torch
from torch import Tensor, nn

from raymotion.data.rig import TO_Z_UP, Rig
from raymotion.data.skeleton import Skeleton

TINY = 1e-12


def coordinates_first(poses: Tensor) -> Tensor:
    """`[..., J, 3]` to `[3, J, ...]`."""
    return poses.movedim((-1, -2), (0, 1))


def combine(matrix: Tensor, points: Tensor) -> Tensor:
    """`[3, V, ...]`: the linear combinations `matrix [V, J]` of `points [3, J, ...]`."""
    return torch.bmm(matrix.expand(len(points), -1, -1), points.flatten(2).contiguous()).unflatten(2, points.shape[2:])


def dot(a: Tensor, b: Tensor) -> Tensor:
    (first, *rest) = a.unbind()
    (other, *others) = b.unbind()
    total = first * other
    for x, y in zip(rest, others, strict=True):
        total.addcmul_(x, y)
    return total


def cross(a: Tensor, b: Tensor) -> Tensor:
    (ax, ay, az) = a.unbind()
    (bx, by, bz) = b.unbind()
    return torch.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


class _Length(torch.autograd.Function):
    """Autograd's own backward pass through squares, a sum and a root makes five times as many temporaries."""

    @staticmethod
    def forward(ctx: Any, vectors: Tensor) -> Tensor:
        lengths = dot(vectors, vectors).add_(TINY).sqrt_()
        ctx.save_for_backward(vectors, lengths)
        return lengths

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        vectors, lengths = ctx.saved_tensors
        return vectors * (grad / lengths)


def length(vectors: Tensor) -> Tensor:
    """Give each vector's length. The gradient is finite, and zero, for a zero vector."""
    if torch.compiler.is_compiling():
        return (dot(vectors, vectors) + TINY).sqrt()
    return _Length.apply(vectors)


def unit(vectors: Tensor) -> Tensor:
    return vectors * length(vectors).reciprocal()


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """`[..., N, E]` and `[..., M, E]` to `[..., N, M]`. Centre both on a nearby point first, for precision."""
    norms = a.square().sum(-1).unsqueeze(-1) + b.square().sum(-1).unsqueeze(-2)
    return torch.add(norms, a @ b.mT, alpha=-2).clamp_min(0)


def nearest_squared_error(samples: Tensor, targets: Tensor) -> Tensor:
    """`[B, P]`: the squared distance from each of `targets [B, P, E]` to the nearest of `samples [B, S, E]`.

    Inner products only choose the sample. The error is an exact difference, and only it has a gradient.
    """
    with torch.no_grad():
        centre = samples[:, :1]
        nearest = squared_distances(targets - centre, samples - centre).argmin(-1)
    chosen = samples.gather(1, nearest.unsqueeze(-1).expand(-1, -1, samples.shape[-1]))
    return (chosen - targets).square().sum(-1)


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """Average `[B, P]` over each row's true places, then over rows. A row with none adds 0."""
    return ((values * mask).sum(1) / mask.sum(1).clamp_min(1)).mean()


def pooled_mean(values: Tensor, mask: Tensor) -> Tensor:
    """One mean over all the true places of `[B, P]`, or 0 if there are none."""
    return (values * mask).sum() / mask.sum().clamp_min(1)


def pair_squared_distances(x: Tensor) -> Tensor:
    """`[B, K, E]` to `[B, K(K-1)/2]`, for every i < j."""
    centred = x - x.detach().mean(1, keepdim=True)
    products = centred @ centred.mT
    norms = products.diagonal(dim1=1, dim2=2)
    first, second = torch.triu_indices(x.shape[1], x.shape[1], offset=1, device=x.device)
    return (norms[:, first] + norms[:, second] - 2 * products[:, first, second]).clamp_min(0)


def pair_differences(x: Tensor) -> Tensor:
    """`[G, K, E]` to `[G, K(K-1)/2, E]`: `x[i] − x[j]` for every i < j."""
    first, second = torch.triu_indices(x.shape[1], x.shape[1], offset=1, device=x.device)
    return x.index_select(1, first) - x.index_select(1, second)


class Bones(nn.Module):
    """Poses are `[..., J-1, 3]`, without the root."""

    _to_bones: Tensor
    _to_joints: Tensor

    def __init__(self, skeleton: Skeleton) -> None:
        super().__init__()
        # Over flat poses, so that each is one large product and not one for every pose.
        for name, matrix in (("_to_bones", skeleton.bone_matrix()[:, 1:]), ("_to_joints", skeleton.chain_matrix()[1:])):
            self.register_buffer(name, torch.kron(torch.tensor(matrix.T.copy()), torch.eye(3)), persistent=False)

    def vectors(self, poses: Tensor) -> Tensor:
        return (poses.flatten(-2) @ self._to_bones).view(poses.shape)

    def lengths(self, poses: Tensor) -> Tensor:
        """`[..., J-1, 1]`."""
        return torch.linalg.vector_norm(self.vectors(poses), dim=-1, keepdim=True)

    def rescaled(self, poses: Tensor, lengths: Tensor) -> Tensor:
        """The bones keep their directions."""
        vectors = self.vectors(poses)
        vectors = vectors * (lengths / torch.linalg.vector_norm(vectors, dim=-1, keepdim=True).clamp_min(1e-6))
        return (vectors.flatten(-2) @ self._to_joints).view(poses.shape)


def heading_turns(poses: Tensor, skeleton: Skeleton) -> Tensor:
    """`[..., 3, 3]`: `pose @ turn` has the line from right hip to left hip along x. `turn.mT` turns it back."""
    left, right = skeleton.across or (0, 0)
    across = (poses[..., left, :] - poses[..., right, :]).detach()
    if torch.compiler.is_exporting():  # ONNX has no atan2, and its substitute is wrong along the axes.
        cos, sin = nn.functional.normalize(across[..., :2], dim=-1).unbind(-1)
    else:
        angle = torch.atan2(across[..., 1], across[..., 0])
        cos = angle.cos()
        sin = angle.sin()
    zero = torch.zeros_like(cos)
    return torch.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], dim=-1).unflatten(-1, (3, 3))


def turned(motions: Tensor, turns: Tensor) -> Tensor:
    """Each window's `motions [B, ..., 3]` under its own of `turns [B, 3, 3]`."""
    return (motions.flatten(1, -2) @ turns).view(motions.shape)


def facing_forward(poses: Tensor, skeleton: Skeleton) -> Tensor:
    """Each of `poses [..., J, 3]` turned by its own heading."""
    return poses @ heading_turns(poses, skeleton)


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
    positions = {0: torch.zeros_like(local[0][..., :3])}

    def orientation(joint: int) -> Tensor:
        if joint not in world:
            world[joint] = _product(orientation(rig.parents[joint]), local[joint])
        return world[joint]

    def position(joint: int) -> Tensor:
        if joint not in positions:
            parent = rig.parents[joint]
            positions[joint] = position(parent) + _turned(orientation(parent), offsets[joint])
        return positions[joint]

    return torch.stack([position(joint) for joint in rig.shown], dim=-2) @ rotations.new_tensor(TO_Z_UP[rig.up]).T


def euler_angles(rotations: Tensor) -> Tensor:
    """`[..., R, 3]` in the benchmark's convention, which reads them from the inverse of each local rotation."""
    x, y, z, w = rotations.unbind(-1)
    first = torch.atan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
    second = -torch.asin((2 * (x * z - w * y)).clamp(-1, 1))
    third = torch.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
    return torch.stack([first, second, third], dim=-1)
