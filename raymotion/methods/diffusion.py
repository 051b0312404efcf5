"""A small denoiser of DCT coefficients. Our own design after HumanMAC, TransFusion and CoMusion, not a reproduction."""

import math

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, Split
from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import flat_poses, from_flat
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    SMALL_MATRICES,
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    scaled,
)
from raymotion.nn.dct import dct_basis
from raymotion.nn.gaussian import noise
from raymotion.nn.geometry import Bones
from raymotion.nn.mlp import HistoryEncoder, ResidualMlp, typical_windows
from raymotion.runtime.precision import full_precision
from raymotion.runtime.products import Linear


class DiffusionWeights(Settings):
    reconstruction: NonNegativeFloat = 1
    """The ADE of the best of `k` denoised futures."""
    limb: NonNegativeFloat = 1
    """The squared change of bone lengths, before they are put right."""
    pose_pull: NonNegativeFloat = 0
    """The pose penalty, on the distance from real poses. Results that use it say so."""


class DiffusionRecipe(Recipe):
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 2e-3
    clip_norm: PositiveFloat | None = 5
    k: PositiveInt = 4
    """Draws of noise per window in training, of which only the best has to fit. More give more diversity."""
    levels: PositiveInt = 8
    """Noise levels, and so network calls for one sample."""
    signal: PositiveFloat = 1
    """The size of the clean coefficients beside the noise. A smaller one trains more at high noise."""
    temperature: PositiveFloat = 1
    """Multiplies the noise when sampling. A higher one gives more diversity."""
    width: PositiveInt = 384
    """The width of the history's MLP, and of the denoiser."""
    blocks: NonNegativeInt = 2
    """Residual blocks in each of the two."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout in both."""
    input_noise: NonNegativeFloat = 0.2
    """Gaussian noise on the history's standardised features, in training."""
    neighbour_chance: float = Field(default=0.4, ge=0, le=1)
    """The chance that a training window takes the future of a similar history. A higher one gives more diversity."""
    dct_terms: PositiveInt = 14
    """How many of the lowest DCT frequencies represent a motion."""
    weights: DiffusionWeights = DiffusionWeights()
    neighbours: NeighbourRule = NeighbourRule(count=1)


_QUICK = {
    "width": 192,
    "blocks": 1,
    "levels": 4,
    "epochs": 10,
    "samples_per_epoch": 3200,
    "learning_rate": 4e-3,
    "canonical_heading": True,
}
# Little data wants a small network, noisy inputs and many draws; a large one would learn each future by heart.
_STANDARD = {
    "epochs": ByDataSize(8, 120),
    "samples_per_epoch": 12_800,
    "width": ByDataSize(3, 8, times=64),
    "levels": ByDataSize(4, 8),
    "k": ByDataSize(24, 4),
    "signal": ByDataSize(0.5, 1),
    "temperature": ByDataSize(1.5, 1),
    "dropout": ByDataSize(0, 0.1),
    "input_noise": ByDataSize(0.5, 0.2),
    "neighbour_chance": ByDataSize(0.15, 0.4),
    "canonical_heading": True,
    **SMALL_MATRICES,
}
_PAPER = _STANDARD | {"epochs": ByDataSize(8, 120, times=10)}


def _fit_to_data(recipe: DiffusionRecipe, spec: MotionSpec) -> Changes:
    terms = max(12, round(8 * spec.window / spec.fps))
    return {
        "dct_terms": min(terms, spec.window),
        "neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose),
    }


PRESETS = Presets(
    recipe_class=DiffusionRecipe,
    humaneva=HUMANEVA_NEIGHBOURS,
    budgets={"quick": _QUICK, "standard": _STANDARD, "paper": _PAPER},
    fit=_fit_to_data,
)


class Denoiser(nn.Module):
    """Predicts the clean coefficients from noisy ones, the noise level and the history."""

    def __init__(self, recipe: DiffusionRecipe, spec: MotionSpec, terms: int) -> None:
        super().__init__()
        size = terms * spec.pose_size
        width = recipe.width
        self.encoder = HistoryEncoder(spec, width, recipe.blocks, recipe.dropout, recipe.input_noise)
        self.input = Linear(size, width)
        self.modulation = Linear(width, 2 * width)
        self.level = nn.Embedding(recipe.levels, width)
        self.layers = nn.Sequential(ResidualMlp(width, recipe.blocks, recipe.dropout), Linear(width, size))

    def forward(self, noisy: Tensor, level: Tensor, code: Tensor) -> Tensor:
        """Predict the clean coefficients from `noisy [B, S, terms, D]` at `level [B]`, given `code [B, width]`."""
        scale, shift = self.modulation(code + self.level(level))[:, None].chunk(2, dim=-1)
        return full_precision(self.layers(torch.addcmul(shift, self.input(noisy.flatten(2)), 1 + scale))).view_as(noisy)


class Diffusion(PresetMethod[DiffusionRecipe]):
    """It diffuses the DCT of a window's offset from its padded history, which is zero on the observed frames."""

    presets = PRESETS
    basis: Tensor
    signal_share: Tensor
    size: Tensor

    def __init__(self, recipe: DiffusionRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        basis = dct_basis(spec.window, min(recipe.dct_terms, spec.window))[:, spec.history :]
        self.register_buffer("basis", basis.float().contiguous(), persistent=False)
        # √ᾱ of a cosine schedule, from half noise at level 0 to pure noise at the last.
        angles = math.pi / 4 * (1 + torch.arange(1, recipe.levels + 1) / recipe.levels)
        self.register_buffer("signal_share", angles.cos().clamp_min(0), persistent=False)
        self.register_buffer("size", torch.ones(()))
        self.denoiser = Denoiser(recipe, spec, len(basis))
        self.bones = Bones(spec.skeleton)

    def fit(self, corpus: Corpus, split: Split) -> None:
        windows = typical_windows(corpus, split, self.recipe.canonical_heading).to(self.basis)
        history, future = windows.split([self.spec.history, self.spec.horizon], dim=1)
        self.denoiser.encoder.fit(history)
        self.size.copy_(self._offsets(history, future).square().mean().sqrt().clamp_min(1e-6))

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        rule = self.recipe.neighbours if self.recipe.neighbour_chance else None
        return [Stage("denoiser", self.denoiser, self.loss, recipe.weights.model_dump(), recipe, neighbours=rule)]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        history = batch.history
        future = batch.mixed_future(self.recipe.neighbour_chance)
        clean = (self._offsets(history, future) / self.size).expand(-1, recipe.k, -1, -1)
        level = torch.randint(recipe.levels, (len(history),), device=history.device)
        with recipe.autocast(history):
            denoised = self.denoiser(self._noised(clean, level), level, self.denoiser.encoder(history))
        poses = self._poses(denoised, history)
        errors = (poses - future[:, None, :, 1:]).flatten(3).norm(dim=3).mean(2)
        stretch = self.bones.lengths(poses[:, :1]) - self._bone_lengths(history)
        penalty = {"pose_pull": batch.pose_penalty.of_frames(poses)} if batch.pose_penalty else {}
        return penalty | {"reconstruction": errors.amin(1).mean(), "limb": stretch.square().sum((3, 4)).mean()}

    def sample(self, history: Tensor, k: int) -> Tensor:
        return self._futures(self._denoise(history, k), history)

    def sample_fixing(self, history: Tensor, k: int, part: str) -> Tensor:
        return self.sample_following(history, k, self.sample(history, 1)[:, 0], part)

    def sample_following(self, history: Tensor, k: int, reference: Tensor, part: str | None = None) -> Tensor:
        """Completion: at every level the part is put back to the reference's, and the rest is denoised to suit it."""
        held = torch.zeros(self.spec.joints, 3, dtype=torch.bool, device=history.device)
        held[list(self.spec.skeleton.part(part or "legs"))] = True
        known = self._offsets(history, reference) / self.size
        futures = self._futures(self._denoise(history, k, (held[1:].flatten(), known)), history)
        return torch.where(held, reference[:, None], futures)

    def _denoise(self, history: Tensor, k: int, completion: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """From pure noise: predict the clean coefficients, noise them to the next level, and repeat."""
        code = self.denoiser.encoder(history)
        clean = history.new_zeros(len(history), k, len(self.basis), self.spec.pose_size)
        for number in reversed(range(self.recipe.levels)):
            level = torch.full((len(history),), number, device=history.device)
            clean = self.denoiser(self._noised(clean, level, self.recipe.temperature), level, code)
            clean = clean if completion is None else torch.where(*completion, clean)
        return clean

    def _noised(self, clean: Tensor, level: Tensor, temperature: float = 1) -> Tensor:
        share = self.signal_share[level].view(-1, 1, 1, 1)
        return share * self.recipe.signal * clean + temperature * (1 - share * share).sqrt() * noise(
            clean, *clean.shape
        )

    def _offsets(self, history: Tensor, future: Tensor) -> Tensor:
        """`[B, 1, terms, D]`."""
        return (self.basis @ flat_poses(future - history[:, -1:]))[:, None]

    def _poses(self, clean: Tensor, history: Tensor) -> Tensor:
        """`[B, S, T, J-1, 3]`."""
        return (self.basis.T @ (self.size * clean) + flat_poses(history[:, None, -1:])).unflatten(3, (-1, 3))

    def _bone_lengths(self, history: Tensor) -> Tensor:
        return self.bones.lengths(history[:, None, -1:, 1:])

    def _futures(self, clean: Tensor, history: Tensor) -> Tensor:
        return from_flat(self.bones.rescaled(self._poses(clean, history), self._bone_lengths(history)).flatten(-2))
