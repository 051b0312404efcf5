"""GSPS: Mao, Liu and Salzmann, "Generating Smooth Pose Sequences for Diverse Human Motion Prediction", ICCV 2021."""

from collections.abc import Sequence

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from raymotion.data.corpus import MOST_POSES, Corpus, Split
from raymotion.errors import InputError
from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import with_root, without_root
from raymotion.methods.pose_prior import QUICK_PRIOR, PriorRecipe, pose_prior_stage
from raymotion.methods.presets import (
    HUMANEVA_NEIGHBOURS,
    ByDataSize,
    Changes,
    PresetMethod,
    Presets,
    penalty_slack,
    scaled,
)
from raymotion.nn.conditioning import spread
from raymotion.nn.dct import MotionDct
from raymotion.nn.flow import PoseFlow
from raymotion.nn.gaussian import noise
from raymotion.nn.geometry import masked_mean, nearest_squared_error, pooled_mean
from raymotion.nn.graph import GraphGenerator
from raymotion.nn.losses.penalties import Motions, PosePenalties, l1_diversity
from raymotion.runtime.devices import take

MAX_FUTURES_PER_WINDOW = 4096
LATENT_SPREAD = 2


class GspsWeights(Settings):
    reconstruction: NonNegativeFloat = 2
    """Eq. 3: the best sample's squared error."""
    multimodal: NonNegativeFloat = 1
    """Eq. 4: the best sample's squared error against the futures of similar histories."""
    diversity_lower: NonNegativeFloat = 8
    """Eq. 17: how alike the leg motions are."""
    diversity_upper: NonNegativeFloat = 25
    """Eq. 17: how alike the upper body's motions are."""
    pose_prior: NonNegativeFloat = 0.01
    """Eq. 10: the poses' negative log-likelihood under the flow, without the Jacobian."""
    angle: NonNegativeFloat = 100
    """Eq. 11: joint angles beyond their range in the training data."""
    history: NonNegativeFloat = 100
    """Squared error on the observed frames. In the released recipe, but not in Eq. 18."""
    limb: NonNegativeFloat = 500
    """Squared change of bone lengths. In the released recipe, but not in Eq. 18."""
    pose_pull: NonNegativeFloat = 0
    """Not in the paper: the pose penalty, on the distance from real poses. Results that use it say so."""


class GspsRecipe(Recipe):
    """The `paper` budget is the published recipe."""

    epochs: PositiveInt = 500
    samples_per_epoch: PositiveInt = 5000
    clip_norm: PositiveFloat | None = 100
    k: int = Field(default=10, ge=2)
    """Samples per part in training. A window gets k to the power of the number of parts."""
    parts: tuple[str, ...] = ("lower", "upper")
    """The skeleton's parts in the order of generation. Together they hold every joint once."""
    width: PositiveInt = 256
    """Features per joint in each graph network."""
    blocks: NonNegativeInt = 4
    """Residual blocks in each graph network."""
    latent: PositiveInt = 64
    """The size of each part's latent z."""
    dct_terms: PositiveInt = 10
    """How many of the lowest DCT frequencies represent a motion."""
    alpha_lower: PositiveFloat = 100
    """α: the L1 distance between two leg motions at which their diversity term has fallen to 1/e."""
    alpha_upper: PositiveFloat = 300
    """α for the upper body."""
    frame_stride: PositiveInt = 1
    """Above 1, the limb, angle, prior and diversity terms are estimated from every n-th frame."""
    pooled_angles: bool = False
    """A left and a right angle share one mean in the angle term, as published. The paper preset sets it."""
    pooled_neighbours: bool = False
    """The multimodal term is one mean over all (window, neighbour) pairs, as published. The paper preset sets it."""
    pull_slack: NonNegativeFloat = 0.15
    """The distance from a real pose within which there is no pose penalty, in metres."""
    weights: GspsWeights = GspsWeights()
    neighbours: NeighbourRule = NeighbourRule()
    prior: PriorRecipe = PriorRecipe()


_HUMANEVA = {
    "samples_per_epoch": 2000,
    "dct_terms": 8,
    "alpha_lower": 15,
    "alpha_upper": 50,
    "weights": {"diversity_lower": 5, "diversity_upper": 10},
    **HUMANEVA_NEIGHBOURS,
}
_QUICK = {
    "width": 32,
    "blocks": 1,
    "latent": 8,
    "k": 4,
    "frame_stride": 8,
    "neighbours.count": 4,
    "epochs": 6,
    "samples_per_epoch": 1024,
    "learning_rate": 2e-2,
    "prior": QUICK_PRIOR.flat(),
    "canonical_heading": True,
}
_STANDARD = {
    "width": 96,
    "blocks": 2,
    "latent": 16,
    "k": 5,
    "frame_stride": 6,
    "neighbours.count": 6,
    "samples_per_epoch": 2000,
    "batch_size": 32,
    "learning_rate": 1e-2,
    "prior": QUICK_PRIOR.flat(),
    "epochs": ByDataSize(24, 100),
    "rotation": 15,
    "canonical_heading": True,
}


def _fit_to_data(recipe: GspsRecipe, spec: MotionSpec) -> Changes:
    has_halves = {"lower", "upper"} <= spec.skeleton.parts.keys()
    return {
        "alpha_lower": scaled(recipe.alpha_lower, spec.scales.lower),
        "alpha_upper": scaled(recipe.alpha_upper, spec.scales.upper),
        "neighbours.radius": scaled(recipe.neighbours.radius, spec.scales.pose),
        "parts": recipe.parts if has_halves else ["body"],
        "dct_terms": min(recipe.dct_terms, spec.window),
        "pull_slack": penalty_slack(spec),
    }


PRESETS = Presets(
    recipe_class=GspsRecipe,
    paper={"pooled_angles": True, "pooled_neighbours": True},
    humaneva=_HUMANEVA,
    budgets={"quick": _QUICK, "standard": _STANDARD},
    fit=_fit_to_data,
)


class Gsps(PresetMethod[GspsRecipe]):
    presets = PRESETS
    handles_diversity_range = True
    penalties: PosePenalties

    def __init__(self, recipe: GspsRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        _check(recipe, spec)
        nodes = spec.joints - 1
        features = 3 * recipe.dct_terms
        self.flow = PoseFlow(nodes)
        self.dct = MotionDct(spec.history, spec.horizon, recipe.dct_terms)
        self.part_nodes = [[joint - 1 for joint in spec.skeleton.part(part)] for part in recipe.parts]
        self.generators = nn.ModuleList(
            GraphGenerator(nodes, part, features, recipe.latent, recipe.width, recipe.blocks)
            for part in self.part_nodes
        )

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        weights = recipe.weights.model_dump(exclude={"diversity_lower", "diversity_upper"})
        for part in recipe.parts:
            weights[f"diversity_{part}"] = self._share(
                part, recipe.weights.diversity_lower, recipe.weights.diversity_upper
            )
        generator = Stage(
            "generator",
            self.generators,
            self.loss,
            weights,
            recipe,
            neighbours=recipe.neighbours,
            prepare=self._prepare,
            controls={"apd": [f"diversity_{part}" for part in recipe.parts], "limb_stretch": ["limb"]},
        )
        return [pose_prior_stage(self.flow, self.spec.skeleton, recipe.prior), generator]

    def sample(self, history: Tensor, k: int) -> Tensor:
        return self._sample(history, k, fixed_parts=0)

    def sample_fixing(self, history: Tensor, k: int, part: str) -> Tensor:
        wanted = {joint - 1 for joint in self.spec.skeleton.part(part)}
        for count in range(1, len(self.part_nodes)):
            if wanted == set().union(*self.part_nodes[:count]):
                return self._sample(history, k, fixed_parts=count)
        raise InputError(
            f"This model generates {' then '.join(self.recipe.parts)}, and can fix only the first of them, not "
            f"'{part}'. Train one with that part first in `--set parts=[…]`."
        )

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        dct = self.dct
        history = without_root(batch.history)
        coefficients = self._generate(history, [recipe.k] * len(recipe.parts), batch.diversity)
        whole = Motions.from_dct(coefficients, dct.whole.basis)
        future = Motions(whole.values, dct.future.basis)

        assert batch.neighbours is not None and batch.neighbour_mask is not None
        targets, rest = dct.future.embed_frames(without_root(torch.cat([batch.future[:, None], batch.neighbours], 1)))
        errors = nearest_squared_error(dct.future.embed(coefficients), targets) + rest
        terms = {
            "reconstruction": errors[:, 0].mean(),
            "multimodal": (pooled_mean if recipe.pooled_neighbours else masked_mean)(
                errors[:, 1:], batch.neighbour_mask
            ),
            "history": dct.past.mean_squared_error(coefficients, history) / self.spec.history,
            "limb": self.penalties.limb(whole, history[:, 0]),
            "angle": self.penalties.angle(future),
            "pose_prior": self.penalties.pose_prior(future),
        }
        for depth, (part, nodes) in enumerate(zip(recipe.parts, self.part_nodes, strict=True)):
            # Later parts repeat this one's motion, so one sample of each repeated run stands for it.
            repeats = recipe.k ** (len(recipe.parts) - depth - 1)
            own = Motions(take(future.values[:, :, :, ::repeats], 1, nodes), future.basis)
            alpha = self._share(part, recipe.alpha_lower, recipe.alpha_upper)
            terms[f"diversity_{part}"] = (
                batch.diversity_weight * l1_diversity(own, recipe.k, alpha, recipe.frame_stride)
            ).mean()
        if batch.pose_penalty:
            terms["pose_pull"] = batch.pose_penalty.of_dct(coefficients, dct.future.basis)
        return terms

    def _prepare(self, corpus: Corpus, split: Split) -> None:
        recipe = self.recipe
        poses = corpus.poses(split, MOST_POSES)
        self.penalties = PosePenalties(self.spec.skeleton, poses, self.flow, recipe.frame_stride, recipe.pooled_angles)

    def _generate(self, history: Tensor, branches: Sequence[int], settings: Tensor | None) -> Tensor:
        """`[B, S, J-1, 3, M]`. Each motion so far branches before each part, so no generator sees a copy twice."""
        nodes = self.dct.encode(history)
        for generator, count in zip(self.generators, branches, strict=True):
            nodes = nodes[:, :, None].expand(-1, -1, count, -1).flatten(1, 2)
            z = noise(nodes, nodes.shape[1], self.recipe.latent)
            if settings is not None:
                # The setting only scales the latent. As an input of its own it also moved the mean, and cost accuracy.
                settings = settings.repeat_interleave(count)
                z = spread(z, settings[:, None], LATENT_SPREAD)
            with self.recipe.autocast(nodes):
                nodes = generator(nodes, z)
        return self.dct.coefficients(nodes, len(history))

    def _sample(self, history: Tensor, k: int, fixed_parts: int) -> Tensor:
        branches = [k if depth == fixed_parts else 1 for depth in range(len(self.generators))]
        return with_root(self.dct.future.frames(self._generate(without_root(history), branches, self.places(history))))

    def _share(self, part: str, lower: float, upper: float) -> float:
        """A finer part gets its joints' share of the values that the recipe gives the two halves."""
        skeleton = self.spec.skeleton
        joints = set(skeleton.part(part))
        halves = ((skeleton.parts.get("lower"), lower), (skeleton.parts.get("upper"), upper))
        return sum(value * len(joints & set(half)) / len(half) for half, value in halves if half)


def _check(recipe: GspsRecipe, spec: MotionSpec) -> None:
    covered = [joint for part in recipe.parts for joint in spec.skeleton.part(part)]
    if sorted(covered) != list(range(1, spec.joints)):
        raise InputError(
            f"parts: {list(recipe.parts)} must hold every joint once, as [lower, upper] or "
            "[left_leg, right_leg, torso, left_arm, right_arm] do."
        )
    if recipe.k ** len(recipe.parts) > MAX_FUTURES_PER_WINDOW:
        raise InputError(
            f"k: {recipe.k} samples for each of {len(recipe.parts)} parts make more than {MAX_FUTURES_PER_WINDOW} "
            "futures per window. Lower k."
        )
    if recipe.dct_terms > spec.window:
        raise InputError(f"dct_terms: a window has only {spec.window} frames. Use at most that many.")
