"""DivSamp: Dang et al., "Diverse Human Motion Prediction via Gumbel-Softmax Sampling from an Auxiliary Space", 2022."""

from typing import Literal

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.methods import Batch, MotionSpec, Recipe, Settings, Stage
from raymotion.methods.base import with_root, without_root
from raymotion.methods.graph_cvae import GraphCvae, GraphCvaeRecipe
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    NEIGHBOUR_CHANCE,
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    penalty_slack,
    scaled,
)
from raymotion.nn.conditioning import Film, spread
from raymotion.nn.gaussian import Gaussian, gumbel, noise
from raymotion.nn.geometry import nearest_squared_error, pair_squared_distances
from raymotion.nn.graph import GraphStack


class DivsampWeights(Settings):
    hinge: NonNegativeFloat = 20
    """The mean over pairs of `max(0, η − distance)`."""
    reconstruction: NonNegativeFloat = 40
    """The best sample's squared error."""
    kl: NonNegativeFloat = 0.5
    """The KL divergence to N(0, I), averaged over the K Gaussians."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class DivsampRecipe(Recipe):
    """The `paper` budget is the released recipe."""

    epochs: PositiveInt = 1500
    samples_per_epoch: PositiveInt = 5000
    hold: float = Field(default=100 / 1500, ge=0, le=1)
    k: int = Field(default=50, ge=2)
    """Samples per window in training."""
    eta: PositiveFloat = 25
    """η: pairs of futures further apart than this are left alone."""
    temperature: PositiveFloat = 0.85
    """The Gumbel-softmax temperature. A lower one mixes fewer bases."""
    bases: int = Field(default=40, ge=2)
    """Rows of the base matrix, which spans the auxiliary space."""
    pi: Literal["constant", "shared", "individual"] = "constant"
    """π is uniform, learned once for all inputs, or learned for each input."""
    base_size: PositiveInt = 128
    """The length of each row of the base matrix."""
    hidden: PositiveInt = 64
    """The hidden size of the heads that turn a point into a Gaussian."""
    width: PositiveInt = 256
    """Features per joint in the sampler's graph network."""
    blocks: NonNegativeInt = 2
    """Residual blocks in the sampler's graph network."""
    pull_slack: NonNegativeFloat = 0.15
    """The distance from a real pose within which there is no pose penalty, in metres."""
    weights: DivsampWeights = DivsampWeights()
    cvae: GraphCvaeRecipe = GraphCvaeRecipe()

    def _departures(self) -> dict[str, bool]:
        return super()._departures() | {f"{self.pi} pi": self.pi != "constant"}


_PAPER = {"cvae": {"clip_norm": 100, "pooled_angles": True, "neighbour_chance": 0.2}}
_HUMANEVA = {
    "samples_per_epoch": 2000,
    "eta": 20,
    "weights": {"hinge": 100, "reconstruction": 25, "kl": 0.1},
    "cvae": {
        "samples_per_epoch": 2000,
        "batch_size": 32,
        "hold": 150 / 2000,
        "weights.kl": 0.05,
        "neighbour_chance": 2 / 3,
        **HUMANEVA_NEIGHBOURS,
    },
}
_QUICK = {
    "width": 16,
    "blocks": 1,
    "base_size": 16,
    "hidden": 32,
    "k": 20,
    "epochs": 6,
    "samples_per_epoch": 960,
    "learning_rate": 5e-3,
    "cvae": {
        "width": 32,
        "blocks": 1,
        "latent": 8,
        "frame_stride": 2,
        "epochs": 12,
        "samples_per_epoch": 4800,
        "batch_size": 32,
        "learning_rate": 2e-2,
        "weights.history": 100,
        "neighbour_chance": 0,
    },
    "canonical_heading": True,
}
_STANDARD = {
    "width": 96,
    "base_size": 64,
    "hidden": 128,
    "samples_per_epoch": 2000,
    "batch_size": 32,
    "learning_rate": 3e-3,
    "cvae": {
        "width": 128,
        "blocks": 2,
        "latent": 32,
        "frame_stride": 4,
        "samples_per_epoch": 4096,
        "batch_size": 64,
        "learning_rate": 5e-3,
        "weights": {"first_frame": 100, "history": 30, "limb": 200, "angle": 5},
        "epochs": ByDataSize(40, 160),
        "rotation": 15,
        "neighbour_chance": NEIGHBOUR_CHANCE,
    },
    "epochs": ByDataSize(8, 90),
    "rotation": 15,
    "canonical_heading": True,
}


def _fit_to_data(recipe: DivsampRecipe, spec: MotionSpec) -> Changes:
    return {
        "eta": scaled(recipe.eta, spec.scales.motion),
        "pull_slack": penalty_slack(spec),
        "cvae.dct_terms": min(recipe.cvae.dct_terms, spec.window),
        "cvae.neighbours.radius": scaled(recipe.cvae.neighbours.radius, spec.scales.pose),
    }


PRESETS = Presets(
    recipe_class=DivsampRecipe,
    paper=_PAPER,
    humaneva=_HUMANEVA,
    budgets={"quick": _QUICK, "standard": _STANDARD},
    fit=_fit_to_data,
)


def _normalised_layer(before: int, after: int) -> nn.Module:
    return nn.Sequential(nn.Linear(before, after, bias=False), nn.BatchNorm1d(after), nn.Tanh())


class AuxiliarySampler(nn.Module):
    """Turns a history into a base matrix, random mixtures of its rows into points, and each point into a Gaussian."""

    def __init__(self, recipe: DivsampRecipe, nodes: int) -> None:
        super().__init__()
        self.recipe = recipe
        features = nodes * recipe.width
        self.encoder = GraphStack(nodes, 3 * recipe.cvae.dct_terms, recipe.width, recipe.blocks)
        self.base_head = _normalised_layer(features, recipe.bases * recipe.base_size)
        self.gaussian_heads = nn.ModuleList(
            nn.Sequential(
                _normalised_layer(recipe.base_size, recipe.hidden), nn.Linear(recipe.hidden, recipe.cvae.latent)
            )
            for _ in ("mean", "log variance")
        )
        self.film = Film(recipe.base_size) if recipe.diversity_range else None
        self.output_film = Film(2 * recipe.cvae.latent) if recipe.diversity_range else None
        self.pi_logits = nn.Parameter(torch.zeros(recipe.bases)) if recipe.pi == "shared" else None
        self.pi_head = nn.Linear(features, recipe.bases) if recipe.pi == "individual" else None

    def pi(self, features: Tensor) -> Tensor | float:
        if self.pi_head is not None:
            return self.pi_head(features).softmax(-1)[:, None]
        return 1 / self.recipe.bases if self.pi_logits is None else self.pi_logits.softmax(-1)

    def forward(self, nodes: Tensor, k: int, settings: Tensor | None = None) -> Gaussian:
        """k Gaussians per window, `[B, k, Z]`."""
        recipe = self.recipe
        features = self.encoder(nodes).transpose(0, 1).flatten(1)
        base = self.base_head(features).unflatten(1, (recipe.bases, -1))
        mixtures = ((self.pi(features) + gumbel(nodes, len(base), k, recipe.bases)) / recipe.temperature).softmax(-1)
        points = (mixtures @ base).flatten(0, 1)
        if not (self.film and self.output_film) or settings is None:
            return Gaussian.from_head(
                torch.cat([head(points) for head in self.gaussian_heads], 1).unflatten(0, (-1, k))
            )
        settings = settings.repeat_interleave(k)[:, None]
        mean_head, variance_head = self.gaussian_heads
        mean = mean_head(self.film(points, settings))
        log_variance = variance_head(self.film(points, settings))
        output = self.output_film(torch.cat([spread(mean, settings, 1.5), log_variance], 1), settings)
        return Gaussian.from_head(output.unflatten(0, (-1, k)))


class Divsamp(PresetMethod[DivsampRecipe]):
    presets = PRESETS
    handles_diversity_range = True

    def __init__(self, recipe: DivsampRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.cvae = GraphCvae(recipe.cvae, spec)
        self.sampler = AuxiliarySampler(recipe, spec.joints - 1)

    def stages(self) -> list[Stage]:
        weights = self.recipe.weights.model_dump()
        controls = {"apd": ["hinge"]}
        sampler = Stage("sampler", self.sampler, self.loss, weights, self.recipe, min_windows=2, controls=controls)
        return [self.cvae.stage(), sampler]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        dct = self.cvae.dct
        nodes = dct.encode(without_root(batch.history))
        with recipe.autocast(nodes):
            gaussians = self.sampler(nodes, recipe.k, batch.diversity)
            # In training a window's samples share one ε.
            coefficients = self.cvae.decode(nodes, gaussians.at(noise(nodes, nodes.shape[1], 1, recipe.cvae.latent)))
        points = dct.future.embed(coefficients)
        target, rest = dct.future.embed_frames(without_root(batch.future)[:, None])
        distances = pair_squared_distances(points).clamp_min(1e-8).sqrt()
        penalty = {"pose_pull": batch.pose_penalty.of_dct(coefficients, dct.future.basis)} if batch.pose_penalty else {}
        return penalty | {
            "hinge": (batch.diversity_weight * (recipe.eta - distances).clamp_min(0).mean(1)).mean(),
            "reconstruction": (nearest_squared_error(points, target) + rest).mean(),
            "kl": gaussians.kl().mean(),
        }

    def sample(self, history: Tensor, k: int) -> Tensor:
        dct = self.cvae.dct
        nodes = dct.encode(without_root(history))
        z = self.sampler(nodes, k, self.places(history)).sample()
        return with_root(dct.future.frames(self.cvae.decode(nodes, z)))
