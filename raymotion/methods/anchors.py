"""Anchors: learned queries, of which the best has to fit. Our own design after STARS and SLD, not a reproduction."""

import math
from typing import Any

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, Split
from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import with_root, without_root
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    SMALL_MATRICES,
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    pull_slack,
    scaled,
)
from raymotion.nn.conditioning import spread
from raymotion.nn.geometry.bones import Bones
from raymotion.nn.geometry.distances import masked_mean, pair_squared_distances, squared_distances
from raymotion.nn.losses.pose_pull import FRAMES, FUTURES, PosePull, without_idle_pull
from raymotion.nn.mlp import HistoryEncoder, ResidualMlp, typical_windows
from raymotion.nn.noise import noise
from raymotion.runtime.precision import full_precision
from raymotion.runtime.products import Linear

QUERY_NOISE = 0.05
WARM_UP = 0.1
"""The share of the run over which the diversity term rises to its weight."""


class AnchorsWeights(Settings):
    reconstruction: NonNegativeFloat = 1
    """The ADE of the nearest future."""
    multimodal: NonNegativeFloat = 0.5
    """The ADE of the nearest future to each future of a similar history."""
    diversity: NonNegativeFloat = 0.1
    """The mean over pairs of `exp(−distance / α)`."""
    limb: NonNegativeFloat = 3
    """The squared change of bone lengths, before they are put right."""
    pose_pull: NonNegativeFloat = 1
    """Pulls generated poses towards the nearest real ones. Results that use it say so."""


class AnchorsRecipe(Recipe):
    diversity_range: tuple[PositiveFloat, PositiveFloat] | None = (0.05, 20)
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 2e-3
    clip_norm: PositiveFloat | None = 5
    k: int = Field(default=50, ge=2)
    """The number of learned queries."""
    alpha: PositiveFloat = 5
    """α: the L2 distance between two futures at which their diversity term has fallen to 1/e."""
    encoder_width: PositiveInt = 384
    """The width of the MLP that runs once for each history."""
    width: PositiveInt = 128
    """The width of the MLP that runs once for each query."""
    blocks: NonNegativeInt = 2
    """Residual blocks in each of the two."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout in the history's MLP."""
    input_noise: NonNegativeFloat = 0
    """Gaussian noise on the history's standardised features, in training."""
    terms: PositiveInt = 10
    """How many sine waves make up a future's offset from the last observed pose."""
    keep_bones: bool = True
    """Rescale every predicted bone to its observed length."""
    pull_slack: NonNegativeFloat = 0.15
    """The distance from a real pose within which `weights.pose_pull` does not pull, in metres."""
    weights: AnchorsWeights = AnchorsWeights()
    neighbours: NeighbourRule = NeighbourRule(count=6)


_QUICK = {
    "encoder_width": 192,
    "width": 64,
    "blocks": 1,
    "batch_size": 32,
    "neighbours.count": 3,
    "epochs": 10,
    "samples_per_epoch": 2560,
    "learning_rate": 5e-3,
    "canonical_heading": True,
}
_STANDARD = {
    "epochs": ByDataSize(12, 60),
    "samples_per_epoch": 8192,
    "input_noise": ByDataSize(0.5, 0),  # Against overfitting.
    "canonical_heading": True,
    **SMALL_MATRICES,
}
_PAPER = _STANDARD | {"epochs": ByDataSize(12, 60, times=10)}


def _fit_to_data(recipe: AnchorsRecipe, spec: MotionSpec) -> Changes:
    terms = max(8, round(7 * spec.horizon / spec.fps))
    return {
        "terms": min(terms, spec.horizon),
        "alpha": scaled(recipe.alpha, spec.scales.motion),
        "pull_slack": pull_slack(spec),
        "neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose),
    }


PRESETS = Presets(
    recipe_class=AnchorsRecipe,
    h36m={"alpha": 10},
    humaneva=HUMANEVA_NEIGHBOURS,
    budgets={"quick": _QUICK, "standard": _STANDARD, "paper": _PAPER},
    fit=_fit_to_data,
)


def sine_basis(frames: int, terms: int) -> Tensor:
    """`[terms, frames]`, orthonormal. Each wave starts from zero at the last observed frame, and ends level."""
    frequency = torch.arange(terms)[:, None] + 0.5
    time = torch.arange(1, frames + 1)
    return torch.sin(math.pi * frequency * time / (frames + 0.5)) * math.sqrt(2 / (frames + 0.5))


class AnchorNetwork(nn.Module):
    def __init__(self, recipe: AnchorsRecipe, spec: MotionSpec, terms: int) -> None:
        super().__init__()
        self.encoder = HistoryEncoder(spec, recipe.encoder_width, recipe.blocks, recipe.dropout, recipe.input_noise)
        self.queries = nn.Parameter(torch.randn(recipe.k, recipe.width))
        self.directions = nn.Parameter(torch.zeros(recipe.k, recipe.width)) if recipe.diversity_range else None
        self.modulation = Linear(recipe.encoder_width, 2 * recipe.width)
        self.decoder = ResidualMlp(recipe.width, recipe.blocks)
        self.own = Linear(recipe.width, terms * spec.pose_size)
        self.shared = Linear(recipe.encoder_width, terms * spec.pose_size)
        with torch.no_grad():
            for parameter in (*self.own.parameters(), *self.shared.parameters()):
                parameter.mul_(0.1)

    def forward(self, history: Tensor, chosen: Tensor, places: Tensor | None) -> Tensor:
        """`[B, len(chosen), terms · 3(J-1)]`: one future for each of the `chosen` queries."""
        code = self.encoder(history)
        queries = self.queries[chosen] + QUERY_NOISE * noise(history, len(history), len(chosen), self.queries.shape[1])
        if self.directions is not None and places is not None:
            places = places[:, None, None]
            queries = queries + (4 * places - 2) * self.directions[chosen]
        scale, shift = self.modulation(code)[:, None].chunk(2, dim=-1)
        own = self.own(self.decoder(torch.addcmul(shift, queries, 1 + scale)))
        return full_precision((own if places is None else spread(own, places)) + self.shared(code)[:, None])


class Anchors(PresetMethod[AnchorsRecipe]):
    presets = PRESETS
    handles_diversity_range = True
    basis: Tensor
    pull: PosePull

    def __init__(self, recipe: AnchorsRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.register_buffer("basis", sine_basis(spec.horizon, min(recipe.terms, spec.horizon)), persistent=False)
        self.network = AnchorNetwork(recipe, spec, len(self.basis))
        self.bones = Bones(spec.skeleton)

    def fit(self, corpus: Corpus, split: Split) -> None:
        self.network.encoder.fit(typical_windows(corpus, split, self.recipe.canonical_heading)[:, : self.spec.history])

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        weights = without_idle_pull(self.recipe.weights.model_dump())
        options: dict[str, Any] = {"neighbours": recipe.neighbours, "prepare": self._prepare}
        return [Stage("anchors", self.network, self.loss, weights, recipe, **options)]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        history = batch.history
        last = without_root(batch.history[:, -1])
        with recipe.autocast(history):
            offsets = self.network(history, torch.arange(recipe.k, device=history.device), batch.diversity)

        assert batch.neighbours is not None and batch.neighbour_mask is not None
        targets = without_root(torch.cat([batch.future[:, None], batch.neighbours], dim=1))
        with torch.no_grad():  # The basis is orthonormal, so the nearest future is found without making any frames.
            projected = (self.basis @ (targets - last[:, None, None]).flatten(3)).flatten(2)
            nearest = squared_distances(projected, offsets).argmin(2, keepdim=True)
        winners = self._poses(offsets.take_along_dim(nearest, dim=1), last, self.basis)
        own = (self._finished(winners[:, :1], last) - targets[:, :1]).flatten(3).norm(dim=3)
        others = (winners[:, 1:] - targets[:, 1:]).flatten(3).norm(dim=3).mean(2)

        # Random futures at random frames, so that the network cannot be right at some frames alone.
        futures = torch.randperm(recipe.k, device=last.device)
        frames = torch.randperm(self.spec.horizon, device=last.device)
        poses = self._poses(offsets[:, futures[:FUTURES]], last, self.basis[:, frames[:FRAMES]])
        stretch = self.bones.lengths(poses) - self.bones.lengths(last)[:, None, None]
        closeness = torch.exp(pair_squared_distances(offsets).clamp_min(1e-8).sqrt() / -recipe.alpha).mean(1)
        terms = {
            "reconstruction": own.mean(),
            "multimodal": masked_mean(others, batch.neighbour_mask),
            "diversity": min(1.0, batch.progress / WARM_UP) * (batch.diversity_weight * closeness).mean(),
            "limb": stretch.square().sum((3, 4)).mean(),
        }
        return terms | ({"pose_pull": self.pull(self._finished(poses, last))} if recipe.weights.pose_pull else {})

    def sample(self, history: Tensor, k: int) -> Tensor:
        """The queries in a random order. Beyond their number they repeat, with other noise."""
        order = torch.randperm(self.recipe.k, device=history.device)
        last = without_root(history[:, -1])
        offsets = self.network(history, order.repeat(math.ceil(k / self.recipe.k))[:k], self.places(history))
        return with_root(self._finished(self._poses(offsets, last, self.basis), last))

    def _poses(self, offsets: Tensor, last: Tensor, basis: Tensor) -> Tensor:
        """`[B, S, F, J-1, 3]` at the frames of `basis [terms, F]`."""
        return (basis.T @ offsets.unflatten(2, (len(basis), -1))).unflatten(3, (-1, 3)) + last[:, None, None]

    def _finished(self, poses: Tensor, last: Tensor) -> Tensor:
        return self.bones.rescaled(poses, self.bones.lengths(last)[:, None, None]) if self.recipe.keep_bones else poses

    def _prepare(self, corpus: Corpus, split: Split) -> None:
        if self.recipe.weights.pose_pull:
            self.pull = PosePull(corpus, split, self.recipe.pull_slack)
