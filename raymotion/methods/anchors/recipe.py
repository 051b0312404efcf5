"""The anchors' hyperparameters, and their presets."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from raymotion.data.augmentation import can_mirror
from raymotion.methods import MotionSpec, NeighbourRule, Recipe, Settings
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    SMALL_MATRICES,
    ByDataSize,
    Changes,
    Presets,
    penalty_slack,
    scaled,
)


class AnchorsWeights(Settings):
    reconstruction: NonNegativeFloat = 1
    """The ADE of the nearest future."""
    probability: NonNegativeFloat = 0.02
    """The cross-entropy of the nearest query under the predicted probabilities."""
    multimodal: NonNegativeFloat = 0.5
    """The ADE of the nearest future to each future of a similar history."""
    diversity: NonNegativeFloat = 0.1
    """The mean over pairs of `exp(−distance / α)`."""
    limb: NonNegativeFloat = 3
    """The squared change of bone lengths, before they are put right."""
    pose_pull: NonNegativeFloat = 1
    """The pose penalty, on the distance from real poses. Results that use it say so."""


class AnchorsRecipe(Recipe):
    design: Literal["split", "joint"] = "joint"
    """`split` has accurate queries, explorers and probabilities. `joint` has every term on every query."""
    diversity_range: tuple[PositiveFloat, PositiveFloat] | None = (0.05, 20)
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 2e-3
    clip_norm: PositiveFloat | None = 5
    k: int = Field(default=50, ge=2)
    """The number of learned queries."""
    winners: PositiveInt = 1
    """How many of the nearest queries share a window. Each next one has half the weight."""
    explorers: float = Field(default=0.6, ge=0, lt=1)
    """The share of the futures that are explorers at the diverse end of the range."""
    rescaled_share: float = Field(default=0.5, ge=0, le=1)
    """The share of the reconstruction term that is measured after the bones are put right."""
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
    """The distance from a real pose within which there is no pose penalty, in metres."""
    weights: AnchorsWeights = AnchorsWeights()
    neighbours: NeighbourRule = NeighbourRule(count=6)


_EVERY_BUDGET = {
    "design": "split",
    "canonical_heading": True,
    "balanced": False,
    "batch_size": 64,
    "optimizer": "adamw",
    "neighbours.count": 2,
    "diversity_range": (1.5, 40),
    # Little data wants noisy windows, and queries that share them.
    "winners": ByDataSize(4, 1),
    "input_noise": ByDataSize(0.3, 0),
    "jitter": ByDataSize(3, 0),
    "speed": ByDataSize(0.25, 0.15),
    "rescaled_share": ByDataSize(0, 0.5),
    **SMALL_MATRICES,
}
_QUICK = _EVERY_BUDGET | {
    "encoder_width": ByDataSize(3, 4, times=64),
    "width": ByDataSize(4, 6, times=16),
    "blocks": ByDataSize(1, 2),
    "epochs": ByDataSize(6, 15),
    "samples_per_epoch": 6400,
    "learning_rate": 3e-3,
    "warmup": 0.05,
}
_STANDARD = _EVERY_BUDGET | {
    "encoder_width": ByDataSize(3, 5, times=64),
    "width": ByDataSize(4, 6, times=16),
    "blocks": ByDataSize(1, 2),
    "epochs": ByDataSize(12, 90),
    "samples_per_epoch": 6400,
    "learning_rate": ByDataSize(3, 2, times=1e-3),
    "weight_decay": ByDataSize(0, 0.05),
    "warmup": ByDataSize(0.05, 0.01),
    "mirror": 0.5,
}
_PAPER = _STANDARD | {"epochs": ByDataSize(12, 90, times=10)}


def _fit_to_data(recipe: AnchorsRecipe, spec: MotionSpec) -> Changes:
    terms_a_second = 5 if recipe.design == "split" else 7
    terms = max(8, round(terms_a_second * spec.horizon / spec.fps))
    changes = {
        "terms": min(terms, spec.horizon),
        "alpha": scaled(recipe.alpha, spec.scales.motion),
        "pull_slack": penalty_slack(spec),
        "neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose),
    }
    # A person's own handedness is worth learning, unless the model will be scored on other people.
    if not (spec.has_new_subjects and can_mirror(spec.skeleton)):
        changes["mirror"] = 0.0
    return changes


PRESETS = Presets(
    recipe_class=AnchorsRecipe,
    h36m={"alpha": 10},
    humaneva=HUMANEVA_NEIGHBOURS,
    budgets={"quick": _QUICK, "standard": _STANDARD, "paper": _PAPER},
    fit=_fit_to_data,
)
