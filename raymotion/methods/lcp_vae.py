"""LCP-VAE: Aliakbarian et al., "Contextually Plausible and Diverse 3D Human Motion Prediction", ICCV 2021."""

import math
from typing import Any, Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.errors import InputError
from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import ACTIVE_UNITS, flat_poses, from_flat
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    NEIGHBOUR_CHANCE,
    SMALL_MATRICES,
    Changes,
    PresetMethod,
    Presets,
    scaled,
)
from raymotion.nn.gaussian import Gaussian, noise
from raymotion.nn.geometry import unit_quaternions
from raymotion.nn.recurrent import GruDecoder, GruEncoder
from raymotion.nn.timeline import Timeline
from raymotion.runtime.precision import full_precision

SMALLEST_STD = 1e-4
POSITION_BETA = 0.2
"""The paper's β of 1 goes with errors in quaternions. Against errors in metres it collapses both posteriors."""


class LcpWeights(Settings):
    kl: NonNegativeFloat = 1
    """β: where the annealed weight of Eqs. 5 and 6 ends."""
    history: NonNegativeFloat = 1
    """Eq. 8: the squared error on the observed frames."""
    reconstruction: NonNegativeFloat = 1
    """Eq. 8: the squared error on the future."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class LcpRecipe(Recipe):
    """The defaults are Appendix C's, where it gives a value."""

    epochs: PositiveInt = 100
    samples_per_epoch: PositiveInt = 12_800
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 5e-3
    clip_norm: PositiveFloat | None = 10
    representation: Literal["positions", "quaternions"] = "positions"
    """Whether the networks see joint positions or joint rotations."""
    conditioning: Literal["h_reparam", "z_reparam", "h_concat", "z_concat"] = "h_reparam"
    """Table 4: the encoder reads h or z_c; the decoder gets z_c through Eq. 4, or that input by concatenation."""
    kl_midpoint: float = Field(default=0.25, gt=0, lt=1)
    """The share of the run at which the KL weight's logistic curve is steepest."""
    kl_steepness: PositiveFloat = 20
    """The steepness of the KL weight's logistic curve."""
    teacher_forcing: float = Field(default=0.5, ge=0, le=1)
    """The share of the run over which the chance of reading a true pose falls from 1 to 0."""
    width: PositiveInt = 1024
    """The hidden size of each GRU."""
    hidden: PositiveInt = 512
    """The hidden size of each MLP."""
    latent: PositiveInt = 128
    """The size of both latents."""
    time_stride: PositiveInt = 1
    """Above 1, the networks see every n-th frame, and the frames between are interpolated."""
    residual: bool = False
    """Predict the offset from the decoder's first pose, which is quicker to learn."""
    neighbour_chance: float = Field(default=0.0, ge=0, le=1)
    """The chance that a training window takes a neighbour's future, which keeps the latent in use."""
    neighbours: NeighbourRule = NeighbourRule(count=1)
    weights: LcpWeights = LcpWeights()

    def _departures(self) -> dict[str, bool]:
        return super()._departures() | {f"{self.conditioning} ablation": self.conditioning != "h_reparam"}

    def kl_share(self, progress: Tensor) -> Tensor:
        """A logistic curve, stretched to run from exactly 0 to exactly 1."""
        start = math.tanh(self.kl_steepness * (0 - self.kl_midpoint) / 2)
        now = torch.tanh(self.kl_steepness * (progress - self.kl_midpoint) / 2)
        end = math.tanh(self.kl_steepness * (1 - self.kl_midpoint) / 2)
        return (now - start) / (end - start)

    def forcing_chance(self, progress: Tensor) -> Tensor | None:
        return (1 - progress / self.teacher_forcing).clamp_min(0) if self.teacher_forcing else None


_QUICK = {
    "width": 64,
    "hidden": 64,
    "latent": 16,
    "time_stride": 5,
    "residual": True,
    "epochs": 6,
    "samples_per_epoch": 4800,
    "batch_size": 32,
    "kl_midpoint": 0.5,
    "teacher_forcing": 0,
    "canonical_heading": True,
}
_STANDARD = {
    "width": 128,
    "hidden": 128,
    "latent": 16,
    "time_stride": 5,
    "residual": True,
    "epochs": 30,
    "samples_per_epoch": 6400,
    "batch_size": 64,
    "kl_midpoint": 0.4,
    "teacher_forcing": 0,
    "learning_rate": 4e-3,
    **SMALL_MATRICES,
    "rotation": 20,
    "neighbour_chance": NEIGHBOUR_CHANCE,
    "canonical_heading": True,
}


def _fit_to_data(recipe: LcpRecipe, spec: MotionSpec) -> Changes:
    changes: dict[str, Any] = {"neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose)}
    if spec.predicts_rotations:
        changes["representation"] = "quaternions"
    else:
        changes["weights.kl"] = POSITION_BETA * min(1, spec.scales.motion**2)
    if spec.predicts_rotations or not spec.rooted:
        changes["neighbour_chance"] = 0
    return changes


PRESETS = Presets(
    recipe_class=LcpRecipe,
    humaneva=HUMANEVA_NEIGHBOURS,
    budgets={"quick": _QUICK, "standard": _STANDARD},
    fit=_fit_to_data,
)


class GaussianHead(nn.Module):
    def __init__(self, features: int, hidden: int, latent: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(features, hidden), nn.ReLU(), nn.Linear(hidden, 2 * latent))

    def forward(self, *inputs: Tensor) -> Gaussian:
        mean, raw = full_precision(self.layers(torch.cat(inputs, dim=1))).chunk(2, dim=1)
        # The paper's ReLU can give a deviation of zero, whose KL is infinite.
        return Gaussian(mean, (nn.functional.softplus(raw) + SMALLEST_STD).log())


class MotionDecoder(nn.Module):
    """A latent becomes the first state of a GRU, which then runs from a seed pose."""

    def __init__(self, latent: int, pose: int, recipe: LcpRecipe) -> None:
        super().__init__()
        self.first_state = nn.Sequential(
            nn.Linear(latent, recipe.hidden), nn.ReLU(), nn.Linear(recipe.hidden, recipe.width), nn.Tanh()
        )
        self.gru = GruDecoder(pose, 0, recipe.width, (), recipe.residual, recipe.representation == "quaternions")

    def forward(
        self, z: Tensor, seed: Tensor, steps: int, truth: Tensor | None = None, forcing: Tensor | None = None
    ) -> Tensor:
        return self.gru(self.first_state(z), None, seed, steps, truth, forcing)


def extended(posterior: Gaussian, condition: Gaussian) -> Gaussian:
    """Eq. 4: the distribution of `μ + σ z_c`."""
    return Gaussian(posterior.at(condition.mean), posterior.log_std + condition.log_std)


class LcpVae(PresetMethod[LcpRecipe]):
    presets = PRESETS
    handles_2d = True

    def __init__(self, recipe: LcpRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.uses_rotations = recipe.representation == "quaternions"
        pose = spec.pose_size
        if self.uses_rotations:
            if spec.rig is None or not spec.rig.exact:
                lack = "has no rotations" if spec.rig is None else "has bone lengths that differ between takes"
                raise InputError(f"representation: this data {lack}. Use --set representation=positions.")
            if recipe.neighbour_chance:
                raise InputError("neighbour_chance needs positions. Set it to 0, or use representation=positions.")
            pose = 4 * len(spec.rig.joints)
        self.reads_h = recipe.conditioning.startswith("h")
        self.reparameterises = recipe.conditioning.endswith("reparam")
        given = recipe.width if self.reads_h else recipe.latent
        self.timeline = Timeline(spec.history, spec.horizon, recipe.time_stride)
        self.history_encoder = GruEncoder(pose, recipe.width)
        self.future_encoder = GruEncoder(pose, recipe.width)
        self.condition_head = GaussianHead(recipe.width, recipe.hidden, recipe.latent)
        self.posterior_head = GaussianHead(recipe.width + given, recipe.hidden, recipe.latent)
        self.history_decoder = MotionDecoder(recipe.latent, pose, recipe)
        self.future_decoder = MotionDecoder(recipe.latent + (0 if self.reparameterises else given), pose, recipe)

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        rule = self.recipe.neighbours if self.recipe.neighbour_chance else None
        weights = recipe.weights.model_dump()
        return [Stage("vae", self, self.loss, weights, recipe, neighbours=rule, rotations=self.uses_rotations)]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        timeline = self.timeline
        past = timeline.past(self._flat(batch.history, batch.history))
        future = timeline.future(self._flat(batch.mixed_future(recipe.neighbour_chance, blend=True), batch.history))
        forcing = recipe.forcing_chance(batch.progress_tensor)
        with recipe.autocast(past):
            h = self.history_encoder(past)
            condition = self.condition_head(h)
            z_c = condition.sample()
            observed = self.history_decoder(z_c, past[:, 0], past.shape[1], past, forcing)
            z, future_kl, active_units = self._infer(future, h, z_c, condition)
            predicted = self.future_decoder(z, past[:, -1], timeline.steps, future, forcing)
        divergences = {"condition_kl": condition.kl().mean(), "future_kl": future_kl.mean()}
        return {
            "history": self.spec.history / past.shape[1] * (observed - past).square().sum((1, 2)).mean(),
            "reconstruction": timeline.frames_per_step * (predicted - future).square().sum((1, 2)).mean(),
            "kl": recipe.kl_share(batch.progress_tensor) * (divergences["condition_kl"] + divergences["future_kl"]),
            **divergences,
            ACTIVE_UNITS: active_units,
        }

    def _infer(self, future: Tensor, h: Tensor, z_c: Tensor, condition: Gaussian) -> tuple[Tensor, Tensor, Tensor]:
        """The future decoder's input, the KL term of its latent, and that latent's active units."""
        code = self.future_encoder(future)
        given = h if self.reads_h else z_c
        posterior = self.posterior_head(code, given)
        if not self.reparameterises:
            return torch.cat([posterior.sample(), given], dim=1), posterior.kl(), posterior.active_units()
        # Eq. 6 must not move the condition's VAE, not even through the encoder's input, so the head runs again.
        frozen = condition.detach()
        whole = extended(self.posterior_head(code, given.detach()), frozen)
        from_prior = Gaussian((whole.mean - frozen.mean) / frozen.log_std.exp(), whole.log_std - frozen.log_std)
        return posterior.at(z_c), whole.kl(frozen), from_prior.active_units()

    def sample(self, history: Tensor, k: int) -> Tensor:
        return self._predict(history, noise(history, len(history), k, 2, self.recipe.latent))

    def predict_mode(self, history: Tensor) -> Tensor:
        """Decode the likeliest future, from `z = μ_c` (Appendix E)."""
        return self._predict(history, history.new_zeros(len(history), 1, 2, self.recipe.latent))

    def _predict(self, history: Tensor, epsilon: Tensor) -> Tensor:
        """Decode futures from noise (Algorithm 2).

        `epsilon [B, K, 2, Z]` is the noise of z_c, and the z of the concatenating designs.
        """
        past = self.timeline.past(self._flat(history, history))
        k = epsilon.shape[1]
        h = self.history_encoder(past).repeat_interleave(k, dim=0)
        last = past[:, -1].repeat_interleave(k, dim=0)
        condition_noise, prior_sample = epsilon.flatten(0, 1).unbind(1)
        z = self.condition_head(h).at(condition_noise)
        if not self.reparameterises:
            z = torch.cat([prior_sample, h if self.reads_h else z], dim=1)
        keys = self.future_decoder(z, last, self.timeline.steps)
        futures = self._filled(past, keys.unflatten(0, (-1, k)))
        return futures.unflatten(-1, (-1, 4)) if self.uses_rotations else from_flat(futures, self.spec.dims)

    def posterior_scores(self, history: Tensor, future: Tensor) -> dict[str, Tensor]:
        past = self.timeline.past(self._flat(history, history))
        truth = self._flat(future, history)
        h = self.history_encoder(past)
        condition = self.condition_head(h)
        z, kl, _ = self._infer(self.timeline.future(truth), h, condition.sample(), condition)
        decoded = self._filled(past, self.future_decoder(z, past[:, -1], self.timeline.steps)[:, None])
        return {"recon_error": (decoded[:, 0] - truth).square().sum(2).mean(1), "recon_kl": kl}

    def latents(self, history: Tensor, future: Tensor) -> Tensor:
        h = self.history_encoder(self.timeline.past(self._flat(history, history)))
        z_c = self.condition_head(h).mean
        code = self.future_encoder(self.timeline.future(self._flat(future, history)))
        posterior = self.posterior_head(code, h if self.reads_h else z_c)
        return posterior.at(z_c) if self.reparameterises else posterior.mean

    def _flat(self, motion: Tensor, history: Tensor) -> Tensor:
        """Flatten each pose into a vector.

        Quaternions take the sign that gives the last observed frame w ≥ 0, so that like windows look alike.
        """
        if not self.uses_rotations:
            return flat_poses(motion)
        return motion.where(history[:, -1:, :, 3:] >= 0, -motion).flatten(2)

    def _filled(self, past: Tensor, keys: Tensor) -> Tensor:
        futures = self.timeline.fill(past[:, -1], keys)
        return unit_quaternions(futures) if self.uses_rotations else futures
