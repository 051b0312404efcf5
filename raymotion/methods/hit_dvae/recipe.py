"""HiT-DVAE's hyperparameters and their presets."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from torch import Tensor

from raymotion.methods import MotionSpec, NeighbourRule, Recipe, Settings
from raymotion.methods.pose_prior import QUICK_PRIOR, PriorRecipe
from raymotion.methods.presets import HUMANEVA_NEIGHBOURS, SMALL_MATRICES, ByDataSize, Changes, Presets, scaled


class HitWeights(Settings):
    reconstruction: NonNegativeFloat = 20
    """Eq. 14: the best sample's squared error."""
    multimodal: NonNegativeFloat = 10
    """Eq. 15: the same against the futures of similar histories."""
    diversity_lower: NonNegativeFloat = 0.1
    """Eq. 19: how alike the leg motions are."""
    diversity_upper: NonNegativeFloat = 0.2
    """Eq. 19: how alike the upper body's motions are."""
    limb: NonNegativeFloat = 100
    """The squared change of bone lengths."""
    angle: NonNegativeFloat = 1
    """Joint angles beyond their range in the training data."""
    pose_prior: NonNegativeFloat = 0.01
    """The poses' negative log-likelihood under GSPS's flow."""
    kl_z: NonNegativeFloat = 0.5
    """Eq. 16: β on the KL divergence of z."""
    kl_w: NonNegativeFloat = 0.1
    """Eq. 17: β on the KL divergence of w."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class HitRecipe(Recipe):
    """The defaults are Appendix B's for Human3.6M."""

    epochs: PositiveInt = 500
    samples_per_epoch: PositiveInt = 1000
    batch_size: PositiveInt = 32
    clip_norm: PositiveFloat | None = 100
    k: int = Field(default=50, ge=2)
    """Samples per window in training."""
    alpha_lower: PositiveFloat = 100
    """The L1 distance between two leg motions at which their diversity term has fallen to 1/e."""
    alpha_upper: PositiveFloat = 300
    """α for the upper body."""
    errors: Literal["sum", "mean"] = "sum"
    """Whether Eqs. 14 and 15 sum over frames, as printed, or average over them, as Eq. 16 does."""
    use_w: bool = True
    """False is the ablation without the time-independent latent."""
    attention: bool = True
    """False is the ablation with LSTMs."""
    scheduled_sampling: bool = True
    """False is the ablation that always reads true poses in training."""
    kl_warmup: float = Field(default=20 / 500, ge=0, le=1)
    """The share of the run over which the KL terms rise from 0 to 1."""
    sampling_ramp: float = Field(default=80 / 500, gt=0, le=1)
    """The share after that over which the chance of reading a generated pose rises from 0 to 1."""
    z_size: PositiveInt = 16
    """The size of each frame's latent z."""
    w_size: PositiveInt = 32
    """The size of the whole motion's latent w."""
    spatial_width: PositiveInt = 8
    """Features per joint in the graph network over one pose."""
    temporal_width: PositiveInt = 64
    """Features per frame in the graph network that infers w."""
    temporal_blocks: NonNegativeInt = 4
    """Residual blocks in that network."""
    latent_width: PositiveInt = 64
    """The width of the Transformer layers that encode z and give its prior."""
    width: PositiveInt = 256
    """The width of the pose decoder's Transformer layer."""
    heads: PositiveInt = 4
    """Attention heads in each Transformer layer."""
    time_stride: PositiveInt = 1
    """Above 1, the networks see every n-th frame, and the frames between are interpolated."""
    frame_stride: PositiveInt = 1
    """Above 1, the limb, angle, prior and diversity terms are estimated from every n-th of those."""
    pooled_angles: bool = False
    """A left and a right angle share one mean in the angle term, as in GSPS. The paper preset sets it."""
    residual: bool = False
    """Predict the offset from the previous pose, which is quicker to learn."""
    weights: HitWeights = HitWeights()
    neighbours: NeighbourRule = NeighbourRule()
    prior: PriorRecipe = PriorRecipe()

    def _departures(self) -> dict[str, bool]:
        parts = {"w": self.use_w, "attention": self.attention, "scheduled sampling": self.scheduled_sampling}
        return super()._departures() | {f"no {name}": not used for name, used in parts.items()}

    @model_validator(mode="after")
    def _heads_divide_the_widths(self) -> Self:
        if self.width % self.heads or self.latent_width % self.heads:
            raise ValueError(f"width and latent_width must be multiples of heads ({self.heads})")
        return self

    def kl_share(self, progress: Tensor) -> Tensor | float:
        return (progress / self.kl_warmup).clamp_max(1) if self.kl_warmup else 1.0

    def sampling_chance(self, progress: Tensor) -> Tensor:
        return ((progress - self.kl_warmup) / self.sampling_ramp).clamp(0, 1) * self.scheduled_sampling


_HUMANEVA = {
    "batch_size": 64,
    "alpha_lower": 15,
    "alpha_upper": 50,
    "weights": {"reconstruction": 10, "multimodal": 5, "pose_prior": 0.001},
    **HUMANEVA_NEIGHBOURS,
}
_QUICK = {
    "width": 48,
    "latent_width": 16,
    "heads": 2,
    "z_size": 4,
    "w_size": 8,
    "k": 8,
    "neighbours.count": 3,
    "spatial_width": 4,
    "temporal_width": 16,
    "temporal_blocks": 1,
    "time_stride": 10,
    "frame_stride": 2,
    "epochs": 9,
    "samples_per_epoch": 640,
    "batch_size": 8,
    "learning_rate": 4e-3,
    "residual": True,
    "prior": QUICK_PRIOR.flat(),
    "canonical_heading": True,
}
_STANDARD = {
    "width": 96,
    "latent_width": 32,
    "heads": 2,
    "z_size": 8,
    "w_size": 16,
    "k": 10,
    "neighbours.count": 5,
    "spatial_width": 4,
    "temporal_width": 32,
    "temporal_blocks": 1,
    "time_stride": 5,
    "frame_stride": 2,
    "batch_size": 32,
    "learning_rate": 4e-3,
    "residual": True,
    "prior": QUICK_PRIOR.flat(),
    **SMALL_MATRICES,
    "epochs": ByDataSize(26, 260),
    "rotation": 20,
    "canonical_heading": True,
}


def _fit_to_data(recipe: HitRecipe, spec: MotionSpec) -> Changes:
    return {
        "alpha_lower": scaled(recipe.alpha_lower, spec.scales.lower),
        "alpha_upper": scaled(recipe.alpha_upper, spec.scales.upper),
        "neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose),
    }


PRESETS = Presets(
    recipe_class=HitRecipe,
    paper={"pooled_angles": True},
    humaneva=_HUMANEVA,
    budgets={"quick": _QUICK, "standard": _STANDARD},
    fit=_fit_to_data,
)
