"""DLow's recurrent conditional VAE. With independent samples it is the `cvae` and `best-of-many` baselines."""

from dataclasses import replace

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import ACTIVE_UNITS, flat_poses, from_flat
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    NEIGHBOUR_CHANCE,
    SMALL_MATRICES,
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    scaled,
)
from raymotion.nn.activations import TanhMlp
from raymotion.nn.gaussian import Gaussian, noise
from raymotion.nn.recurrent import GruDecoder, GruEncoder
from raymotion.nn.timeline import Timeline


class CvaeWeights(Settings):
    reconstruction: NonNegativeFloat = 1
    """The future's squared error; with k above 1, the best sample's."""
    first_frame: NonNegativeFloat = 1000
    """The squared gap between the last observed pose and the first predicted one."""
    kl: NonNegativeFloat = 0.1
    """β, on the KL divergence from the posterior to N(0, I)."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class CvaeRecipe(Recipe):
    """The defaults are the published recipe for Human3.6M."""

    epochs: PositiveInt = 500
    samples_per_epoch: PositiveInt = 5000
    batch_size: PositiveInt = 64
    k: PositiveInt = 1
    """Posterior samples per window."""
    width: PositiveInt = 128
    """The hidden size of each GRU."""
    hidden: tuple[PositiveInt, ...] = (300, 200)
    """The layer sizes of each MLP."""
    latent: PositiveInt = 128
    """The size of the latent z."""
    time_stride: PositiveInt = 1
    """Above 1, the networks see every n-th frame, and the frames between are interpolated."""
    residual: bool = False
    """Predict the offset from the last observed pose, which is quicker to learn."""
    neighbour_chance: float = Field(default=0.0, ge=0, le=1)
    """The chance that a training window takes a neighbour's future, which keeps the latent in use."""
    neighbours: NeighbourRule = NeighbourRule(count=1)
    weights: CvaeWeights = CvaeWeights()


CVAE_HUMANEVA = {"samples_per_epoch": 1000, "weights.kl": 0.01, **HUMANEVA_NEIGHBOURS}
CVAE_QUICK = {
    "width": 64,
    "hidden": [96],
    "latent": 16,
    "time_stride": 5,
    "residual": True,
    "epochs": 10,
    "samples_per_epoch": 3200,
    "batch_size": 32,
    "learning_rate": 4e-3,
}
CVAE_STANDARD = {
    "width": 96,
    "hidden": [128],
    "latent": 16,
    "time_stride": 4,
    "residual": True,
    "epochs": ByDataSize(80, 180),
    "samples_per_epoch": 3200,
    "learning_rate": 3e-3,
    **SMALL_MATRICES,
    "rotation": 20,
    "neighbour_chance": NEIGHBOUR_CHANCE,
}


def fit_cvae_to_data(recipe: CvaeRecipe, spec: MotionSpec) -> Changes:
    changes = {"neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose)}
    if recipe.neighbour_chance and not spec.rooted:
        # 2D data has no neighbours to keep the latent in use, so it trains for a shorter time.
        changes |= {"neighbour_chance": 0, "epochs": 60}
    return changes


PRESETS = Presets(
    recipe_class=CvaeRecipe,
    humaneva=CVAE_HUMANEVA,
    budgets={
        "quick": {**CVAE_QUICK, "canonical_heading": True},
        "standard": {**CVAE_STANDARD, "canonical_heading": True},
    },
    fit=fit_cvae_to_data,
)


class RecurrentCvae(nn.Module):
    """Poses are flat, without the root, and on the timeline's key frames."""

    def __init__(self, recipe: CvaeRecipe, spec: MotionSpec) -> None:
        super().__init__()
        self.recipe = recipe
        pose = spec.pose_size
        width = recipe.width
        hidden = recipe.hidden
        self.timeline = Timeline(spec.history, spec.horizon, recipe.time_stride)
        self.history_encoder = GruEncoder(pose, width)
        self.future_encoder = GruEncoder(pose, width)
        self.posterior_head = nn.Sequential(
            TanhMlp(2 * width, *hidden), nn.Linear([2 * width, *hidden][-1], 2 * recipe.latent)
        )
        self.first_state = TanhMlp(width, *hidden, width)
        self.decoder = GruDecoder(pose, width + recipe.latent, width, hidden, recipe.residual)

    def stage(self) -> Stage:
        recipe = self.recipe
        rule = self.recipe.neighbours if self.recipe.neighbour_chance else None
        return Stage("cvae", self, self.loss, recipe.weights.model_dump(), recipe, reads=recipe, neighbours=rule)

    def past(self, history: Tensor) -> Tensor:
        return self.timeline.past(flat_poses(history))

    def future(self, future: Tensor) -> Tensor:
        return self.timeline.future(flat_poses(future))

    def posterior(self, code: Tensor, future: Tensor) -> Gaussian:
        return Gaussian.from_head(self.posterior_head(torch.cat([code, self.future_encoder(future)], dim=1)))

    def decode(self, past: Tensor, code: Tensor, z: Tensor) -> Tensor:
        """`[B, K, steps, D]` for `z [B, K, Z]`. The history's `code` is computed once per window."""
        state = self.first_state(code).repeat_interleave(z.shape[1], dim=0)
        code = code.repeat_interleave(z.shape[1], dim=0)
        last = past[:, -1].repeat_interleave(z.shape[1], dim=0)
        keys = self.decoder(state, torch.cat([code, z.flatten(0, 1)], dim=1), last, self.timeline.steps)
        return keys.unflatten(0, z.shape[:2])

    def futures(self, history: Tensor, z: Tensor) -> Tensor:
        """`[B, K, T, J, 3]`."""
        past = self.past(history)
        keys = self.decode(past, self.history_encoder(past), z)
        return from_flat(self.timeline.fill(past[:, -1], keys), history.shape[-1])

    def posterior_scores(self, history: Tensor, future: Tensor) -> dict[str, Tensor]:
        posterior = self.posterior(self.history_encoder(self.past(history)), self.future(future))
        errors = (self.futures(history, posterior.samples(1))[:, 0] - future).square().sum((2, 3)).mean(1)
        return {"recon_error": errors, "recon_kl": posterior.kl()}

    def latents(self, history: Tensor, future: Tensor) -> Tensor:
        return self.posterior(self.history_encoder(self.past(history)), self.future(future)).mean

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        past = self.past(batch.history)
        future = self.future(batch.mixed_future(self.recipe.neighbour_chance, blend=True))
        with self.recipe.autocast(past):
            code = self.history_encoder(past)
            posterior = self.posterior(code, future)
            keys = self.decode(past, code, posterior.samples(self.recipe.k))
        errors = self.timeline.frames_per_step * (keys - future[:, None]).square().sum((2, 3))
        penalty = {}
        if batch.pose_penalty:  # Reconstructions are natural anyway, so it is on samples from the prior.
            sampled = self.decode(past, code.float(), noise(past, len(past), 1, self.recipe.latent))
            penalty["pose_pull"] = batch.pose_penalty.of_frames(sampled.unflatten(3, (-1, 3)))
        return penalty | {
            "reconstruction": errors.amin(1).mean(),
            "first_frame": self.timeline.first_step(past[:, -1], keys).square().sum(-1).mean(),
            "kl": posterior.kl().mean(),
            ACTIVE_UNITS: posterior.active_units(),
        }


class Cvae(PresetMethod[CvaeRecipe]):
    presets = PRESETS
    handles_2d = True

    def __init__(self, recipe: CvaeRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.cvae = RecurrentCvae(recipe, spec)

    def stages(self) -> list[Stage]:
        return [self.cvae.stage()]

    def sample(self, history: Tensor, k: int) -> Tensor:
        return self.cvae.futures(history, noise(history, len(history), k, self.recipe.latent))

    def posterior_scores(self, history: Tensor, future: Tensor) -> dict[str, Tensor]:
        return self.cvae.posterior_scores(history, future)

    def latents(self, history: Tensor, future: Tensor) -> Tensor:
        return self.cvae.latents(history, future)


class BestOfMany(Cvae):
    """Bhattacharyya, Schiele and Fritz, CVPR 2018: only the best of k posterior samples has to fit."""

    presets = replace(
        PRESETS,
        paper={"k": 10},
        budgets={**PRESETS.budgets, "quick": {**PRESETS.budgets["quick"], "k": 4}},
    )
