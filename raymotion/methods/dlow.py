"""DLow: Yuan and Kitani, "Diversifying Latent Flows for Diverse Human Motion Prediction", ECCV 2020."""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.errors import InputError
from raymotion.methods import Batch, MotionSpec, Recipe, Settings, Stage
from raymotion.methods.cvae import (
    CVAE_HUMANEVA,
    CVAE_QUICK,
    CVAE_STANDARD,
    CvaeRecipe,
    RecurrentCvae,
    fit_cvae_to_data,
)
from raymotion.methods.presets import (
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    penalty_slack,
    scaled,
)
from raymotion.nn.activations import TanhMlp
from raymotion.nn.conditioning import Film, spread
from raymotion.nn.gaussian import noise
from raymotion.nn.geometry import nearest_squared_error, pair_squared_distances
from raymotion.nn.recurrent import GruEncoder
from raymotion.runtime.devices import take
from raymotion.runtime.precision import full_precision

# A full matrix for each of 50 maps, straight from the 512 hidden units, would take 420 million weights.
FULL_MAP_CODE = 16


class DlowWeights(Settings):
    kl: NonNegativeFloat = 1
    """β, on the KL divergence of Eq. 11, averaged over the K maps."""
    diversity: NonNegativeFloat = 25
    """λd, on the diversity term of Eq. 14."""
    reconstruction: NonNegativeFloat = 2
    """λr, on the best sample's squared error (Eq. 17)."""
    similarity: NonNegativeFloat = 10
    """λs, on the distance between the shared part's motions (Eq. 19). Only with `control`."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class DlowRecipe(Recipe):
    """The defaults are the released recipe for Human3.6M."""

    epochs: PositiveInt = 500
    samples_per_epoch: PositiveInt = 1000
    batch_size: PositiveInt = 32
    learning_rate: PositiveFloat = 1e-4
    k: int = Field(default=50, ge=2)
    """The number of latent maps."""
    sigma: PositiveFloat = 100
    """σd: the squared distance at which the diversity term has fallen to 1/e."""
    maps: Literal["diagonal", "full"] = "diagonal"
    """The form of each `A`."""
    control: str | None = None
    """A body part that the samples share, for the controllable variant."""
    map_noise: NonNegativeFloat = 0
    """The deviation of Gaussian noise on each map's scales and shift, when sampling. DivSamp compares with this."""
    trains_with_noise: bool = False
    """That noise is there in training too."""
    width: PositiveInt = 128
    """The hidden size of the sampler's GRU."""
    hidden: tuple[PositiveInt, ...] = (1024, 512)
    """The layer sizes of the sampler's MLP."""
    pull_slack: NonNegativeFloat = 0.15
    """The distance from a real pose within which there is no pose penalty, in metres."""
    weights: DlowWeights = DlowWeights()
    cvae: CvaeRecipe = CvaeRecipe()

    def _departures(self) -> dict[str, bool]:
        return super()._departures() | {
            "controllable": self.control is not None,
            f"map noise {self.map_noise:g}": bool(self.map_noise),
        }


_HUMANEVA = {"sigma": 20, "weights.diversity": 50, "cvae": CVAE_HUMANEVA}
_QUICK = {
    "width": 32,
    "hidden": [128],
    "k": 25,
    "epochs": 6,
    "samples_per_epoch": 480,
    "batch_size": 8,
    "learning_rate": 4e-3,
    "canonical_heading": True,
    "cvae": CVAE_QUICK,
}
_STANDARD = {
    "width": 64,
    "hidden": [256],
    "batch_size": 8,
    "learning_rate": 2e-3,
    "epochs": ByDataSize(6, 16),
    "rotation": 20,
    "canonical_heading": True,
    "cvae": CVAE_STANDARD,
}


def _fit_to_data(recipe: DlowRecipe, spec: MotionSpec) -> Changes:
    return {
        "sigma": scaled(recipe.sigma, spec.scales.motion**2),
        "pull_slack": penalty_slack(spec),
        "cvae": fit_cvae_to_data(recipe.cvae, spec),
    }


PRESETS = Presets(
    recipe_class=DlowRecipe,
    humaneva=_HUMANEVA,
    budgets={"quick": _QUICK, "standard": _STANDARD},
    fit=_fit_to_data,
)


@dataclass(frozen=True)
class AffineMaps:
    """Eq. 10, for K maps per window."""

    a: Tensor
    """`[B, K, Z]` for diagonal matrices, or `[B, K, Z, Z]`."""
    b: Tensor

    def __call__(self, epsilon: Tensor) -> Tensor:
        """`[B, K, Z]` from one `epsilon [B, Z]` per window."""
        if self.a.ndim == 3:
            return self.a * epsilon[:, None] + self.b
        return torch.einsum("bkij,bj->bki", self.a, epsilon) + self.b

    def with_noise(self, deviation: float) -> "AffineMaps":
        if not deviation:
            return self
        on_scales = deviation * torch.randn_like(self.b)
        a = self.a + (on_scales if self.a.ndim == 3 else torch.diag_embed(on_scales))
        return AffineMaps(a, self.b + deviation * torch.randn_like(self.b))

    def kl(self) -> Tensor:
        """Give each map's KL divergence from the prior (Eq. 11), `[B, K]`."""
        log_det = self.a.abs().clamp_min(1e-12).log().sum(-1) if self.a.ndim == 3 else self.a.slogdet()[1]
        return 0.5 * (self.a.square().flatten(2).sum(-1) + self.b.square().sum(-1) - self.b.shape[-1]) - log_det


class MapNetwork(nn.Module):
    """Qγ. In the controllable variant the first map is the identity, and is not learned."""

    def __init__(self, recipe: DlowRecipe, pose: int) -> None:
        super().__init__()
        self.identity_first = recipe.control is not None
        self.shape = maps, latent = recipe.k - self.identity_first, recipe.cvae.latent
        features = [recipe.width, *recipe.hidden][-1]
        self.trunk = nn.Sequential(GruEncoder(pose, recipe.width), TanhMlp(recipe.width, *recipe.hidden))
        self.diagonal = nn.Linear(features, maps * latent)
        self.shift = nn.Linear(features, maps * latent)
        # Reflections cost no KL and already differ, so training starts from there.
        self.diagonal.bias = nn.Parameter(torch.randn(maps * latent).sign())
        self.film = Film(features) if recipe.diversity_range else None
        self.map_film = Film(2, *self.shape) if recipe.diversity_range else None
        self.dense = None
        if recipe.maps == "full":
            self.dense = nn.Sequential(TanhMlp(features, FULL_MAP_CODE), nn.Linear(FULL_MAP_CODE, maps * latent**2))

    def forward(self, past: Tensor, settings: Tensor | None = None) -> AffineMaps:
        features = self.trunk(past)
        if self.film and settings is not None:
            features = self.film(features, settings[:, None])
        a = full_precision(self.diagonal(features)).unflatten(1, self.shape)
        b = full_precision(self.shift(features)).unflatten(1, self.shape)
        if self.map_film and settings is not None:
            settings = settings[:, None, None]
            a, b = self.map_film(torch.stack([a, spread(b, settings)], dim=1), settings[:, None]).unbind(1)
        if self.identity_first:
            a = torch.cat([torch.ones_like(a[:, :1]), a], 1)
            b = torch.cat([torch.zeros_like(b[:, :1]), b], 1)
        if self.dense is None:
            return AffineMaps(a, b)
        dense = full_precision(self.dense(features)).unflatten(1, (*self.shape, -1)) / self.shape[1]
        return AffineMaps(torch.diag_embed(a) + nn.functional.pad(dense, (0, 0, 0, 0, int(self.identity_first), 0)), b)


class Dlow(PresetMethod[DlowRecipe]):
    presets = PRESETS
    independent_samples = False
    handles_2d = handles_diversity_range = True

    def __init__(self, recipe: DlowRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.cvae = RecurrentCvae(recipe.cvae, spec)
        self.maps = MapNetwork(recipe, spec.pose_size)
        self.shared_joints = () if recipe.control is None else spec.skeleton.part(recipe.control)
        if len(self.shared_joints) == spec.joints - 1:
            raise InputError(f"control: '{recipe.control}' leaves no joint to vary. Choose a part such as legs.")

    def stages(self) -> list[Stage]:
        weights = self.recipe.weights.model_dump(exclude=set() if self.shared_joints else {"similarity"})
        controls = {"apd": ["diversity"]}
        return [self.cvae.stage(), Stage("sampler", self.maps, self.loss, weights, self.recipe, controls=controls)]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        cvae = self.cvae
        recipe = self.recipe
        past = cvae.past(batch.history)
        scale = cvae.timeline.frames_per_step
        with recipe.autocast(past):
            maps = self.maps(past, batch.diversity)
        z = maps.with_noise(recipe.map_noise * recipe.trains_with_noise)(noise(past, len(past), recipe.cvae.latent))
        with recipe.autocast(past):
            keys = cvae.decode(past, cvae.history_encoder(past), z)
        target = cvae.future(batch.future).flatten(1)[:, None]
        terms = {
            "kl": maps.kl().mean(),
            "reconstruction": scale * nearest_squared_error(keys.flatten(2), target).mean(),
        }
        if batch.pose_penalty:
            terms["pose_pull"] = batch.pose_penalty.of_frames(keys.unflatten(3, (-1, 3)))
        if self.shared_joints:
            joints = keys.unflatten(3, (-1, self.spec.dims))
            shared = [joint - self.spec.rooted for joint in self.shared_joints]
            keys = take(joints, 3, [node for node in range(joints.shape[3]) if node not in shared])
            terms["similarity"] = scale * pair_squared_distances(take(joints, 3, shared).flatten(2)).mean()
        closeness = torch.exp(-scale / recipe.sigma * pair_squared_distances(keys.flatten(2))).mean(1)
        terms["diversity"] = (batch.diversity_weight * closeness).mean()
        return terms

    def sample(self, history: Tensor, k: int) -> Tensor:
        """Each ε gives K futures, so more than K takes several."""
        maps = self.maps(self.cvae.past(history), self.places(history)).with_noise(self.recipe.map_noise)
        draws = [
            maps(noise(history, len(history), self.recipe.cvae.latent)) for _ in range(math.ceil(k / self.recipe.k))
        ]
        return self.cvae.futures(history, torch.cat(draws, dim=1)[:, :k])

    def sample_fixing(self, history: Tensor, k: int, part: str) -> Tensor:
        self._require_control(k, part)
        return self.sample(history, k)

    def sample_following(self, history: Tensor, k: int, reference: Tensor, part: str | None = None) -> Tensor:
        """Sample futures that share a part's motion with the reference (Eq. 20).

        The first map is the identity, so the reference's latent is itself the common ε.
        """
        self._require_control(k, part or self.recipe.control or "legs")
        cvae = self.cvae
        past = cvae.past(history)
        epsilon = cvae.posterior(cvae.history_encoder(past), cvae.future(reference)).mean
        return cvae.futures(history, self.maps(past, self.places(history))(epsilon)[:, :k])

    def posterior_scores(self, history: Tensor, future: Tensor) -> dict[str, Tensor]:
        return self.cvae.posterior_scores(history, future)

    def latents(self, history: Tensor, future: Tensor) -> Tensor:
        return self.cvae.latents(history, future)

    def _require_control(self, k: int, part: str) -> None:
        if self.spec.skeleton.part(part) != self.shared_joints:
            raise InputError(f"This DLow model was not trained to share '{part}'. Train one with --set control={part}.")
        if k > self.recipe.k:
            raise InputError(f"This model's {self.recipe.k} maps give that many related futures. Lower --samples.")
