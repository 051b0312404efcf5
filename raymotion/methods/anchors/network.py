"""The network that turns a history and learned queries into futures, each a sum of sine waves."""

import math

import torch
from torch import Tensor, nn

from raymotion.methods import MotionSpec
from raymotion.methods.anchors.recipe import AnchorsRecipe
from raymotion.methods.base import with_root
from raymotion.nn.conditioning import spread
from raymotion.nn.gaussian import noise
from raymotion.nn.geometry import Bones, dot
from raymotion.nn.mlp import HistoryEncoder, ResidualMlp
from raymotion.runtime.precision import full_precision
from raymotion.runtime.products import Linear

QUERY_NOISE = 0.05


def sine_basis(frames: int, terms: int) -> Tensor:
    """`[terms, frames]`, orthonormal. Each wave starts from zero at the last observed frame, and ends level."""
    frequency = torch.arange(terms)[:, None] + 0.5
    time = torch.arange(1, frames + 1)
    return torch.sin(math.pi * frequency * time / (frames + 0.5)) * math.sqrt(2 / (frames + 0.5))


class Waves(nn.Module):
    """Turns coefficients `[B, S, terms · 3(J-1)]` into poses without the root, and futures into coefficients."""

    basis: Tensor
    _to_joints: Tensor

    def __init__(self, recipe: AnchorsRecipe, spec: MotionSpec) -> None:
        super().__init__()
        self.terms = min(recipe.terms, spec.horizon)
        self.register_buffer("basis", sine_basis(spec.horizon, self.terms), persistent=False)
        self.bones = Bones(spec.skeleton)
        self._keeps_bones = recipe.keep_bones
        to_joints = torch.einsum("jb,cd->cbjd", torch.tensor(spec.skeleton.chain_matrix()), torch.eye(3))
        self.register_buffer("_to_joints", to_joints.flatten(2).flatten(0, 1), persistent=False)

    def poses(self, coefficients: Tensor, last: Tensor, frames: Tensor | None = None) -> Tensor:
        """Give `[B, S, frames, J-1, 3]`, by default at every frame. `last` is the last observed pose."""
        basis = self.basis if frames is None else self.basis[:, frames]
        offsets = basis.T @ coefficients.unflatten(2, (self.terms, -1))
        return offsets.unflatten(3, (-1, 3)) + last[:, None, None]

    def futures(self, coefficients: Tensor, last: Tensor) -> Tensor:
        """Give whole futures `[B, S, T, J, 3]`: `poses`, `with_observed_bones`, and the root.

        The waves are turned into bones before they are spread over the frames, which is about three times as fast.
        """
        if not self._keeps_bones:
            return with_root(self.poses(coefficients, last))
        waves = coefficients.unflatten(2, (self.terms, -1, 3))
        start = last[:, None, None].expand(-1, waves.shape[1], -1, -1, -1)
        bone_waves = self.bones.vectors(torch.cat([start, waves], dim=2)).mT.flatten(3)
        basis = torch.cat([torch.ones_like(self.basis[:1]), self.basis])
        vectors = (basis.T @ bone_waves).unflatten(3, (3, -1))

        by_axis = vectors.movedim(3, 0)
        lengths = dot(by_axis, by_axis).sqrt().clamp_min(1e-6)
        vectors = vectors * (self.bones.lengths(last)[:, None, None, :, 0] / lengths)[:, :, :, None]
        return (vectors.flatten(3) @ self._to_joints).unflatten(3, (-1, 3))

    def coefficients(self, futures: Tensor, last: Tensor) -> Tensor:
        """Project `futures [B, S, T, J-1, 3]`. The basis is orthonormal, so distances are kept."""
        return (self.basis @ (futures - last[:, None, None]).flatten(3)).flatten(2)

    def with_observed_bones(self, poses: Tensor, last: Tensor) -> Tensor:
        """Rescale the bones to their lengths in `last`, if the recipe asks for that."""
        return self.bones.rescaled(poses, self.bones.lengths(last)[:, None, None]) if self._keeps_bones else poses

    def squared_stretch(self, poses: Tensor, last: Tensor) -> Tensor:
        stretch = self.bones.lengths(poses) - self.bones.lengths(last)[:, None, None]
        return stretch.square().sum((3, 4)).mean()


class QueryNetwork(nn.Module):
    """An encoder that runs once for each history, and a smaller decoder that runs once for each query."""

    def __init__(self, recipe: AnchorsRecipe, spec: MotionSpec, terms: int) -> None:
        super().__init__()
        size = terms * spec.pose_size
        is_joint = recipe.design == "joint"
        self.encoder = HistoryEncoder(spec, recipe.encoder_width, recipe.blocks, recipe.dropout, recipe.input_noise)
        self.queries = nn.Parameter(torch.randn(recipe.k, recipe.width))
        self.directions = None
        if is_joint and recipe.diversity_range:
            self.directions = nn.Parameter(torch.zeros(recipe.k, recipe.width))
        self.biases = None if is_joint else nn.Parameter(torch.zeros(recipe.k, size))
        self.modulation = Linear(recipe.encoder_width, 2 * recipe.width)
        self.decoder = ResidualMlp(recipe.width, recipe.blocks)
        self.own = Linear(recipe.width, size)
        self.shared = Linear(recipe.encoder_width, size)
        with torch.no_grad():
            for parameter in (*self.own.parameters(), *self.shared.parameters()):
                parameter.mul_(0.1)

    def forward(self, code: Tensor, chosen: Tensor, settings: Tensor | None = None) -> Tensor:
        """Give the coefficients `[B, S, ·]` of the queries `chosen`, `[S]` or `[B, S]`, from the encoder's `code`."""
        queries = nn.functional.embedding(chosen, self.queries)
        if self.biases is None or not self.training:
            queries = queries + QUERY_NOISE * noise(self.queries, len(code), chosen.shape[-1], self.queries.shape[1])
        if self.directions is not None and settings is not None:
            queries = queries + (4 * settings[:, None, None] - 2) * self.directions[chosen]
        scale, shift = self.modulation(code)[:, None].chunk(2, dim=-1)
        own = self.own(self.decoder(torch.addcmul(shift, queries, 1 + scale)))
        if settings is not None:
            own = spread(own, settings[:, None, None])
        if self.biases is not None:
            own = own + nn.functional.embedding(chosen, self.biases)
        return full_precision(own + self.shared(code)[:, None])
