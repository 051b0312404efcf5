"""DivSamp's conditional VAE: graph networks over DCT coefficients."""

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from raymotion.data.corpus import MOST_POSES, Corpus, Split
from raymotion.methods import Batch, MotionSpec, NeighbourRule, Recipe, Settings, Stage
from raymotion.methods.base import ACTIVE_UNITS, without_root
from raymotion.nn.dct import MotionDct
from raymotion.nn.gaussian import Gaussian
from raymotion.nn.graph import GraphGenerator, GraphStack
from raymotion.nn.losses.penalties import Motions, PosePenalties


class GraphCvaeWeights(Settings):
    reconstruction: NonNegativeFloat = 1
    """The future's squared error."""
    kl: NonNegativeFloat = 0.5
    """β, on the KL divergence from the posterior to N(0, I)."""
    first_frame: NonNegativeFloat = 1000
    """The squared gap between the last observed pose and the first predicted one."""
    history: NonNegativeFloat = 1
    """The squared error on the observed frames. The released configuration says 100, but its program applies 1."""
    limb: NonNegativeFloat = 1000
    """The squared change of bone lengths."""
    angle: NonNegativeFloat = 100
    """Joint angles beyond their range in the training data."""


class GraphCvaeRecipe(Recipe):
    """The `paper` budget is the released recipe."""

    epochs: PositiveInt = 2000
    samples_per_epoch: PositiveInt = 5000
    batch_size: PositiveInt = 64
    hold: float = Field(default=100 / 2000, ge=0, le=1)
    width: PositiveInt = 256
    """Features per joint in each graph network."""
    blocks: NonNegativeInt = 4
    """Residual blocks in each graph network."""
    latent: PositiveInt = 64
    """The size of the latent z."""
    dct_terms: PositiveInt = 10
    """How many of the lowest DCT frequencies represent a motion."""
    frame_stride: PositiveInt = 1
    """Above 1, the limb and angle terms are estimated from every n-th frame."""
    pooled_angles: bool = False
    """A left and a right angle share one mean in the angle term, as published. The paper preset sets it."""
    neighbour_chance: float = Field(default=0.0, ge=0, le=1)
    """The chance that a training window keeps its history and takes a neighbour's future."""
    neighbours: NeighbourRule = NeighbourRule(count=1)
    weights: GraphCvaeWeights = GraphCvaeWeights()


class GraphCvae(nn.Module):
    penalties: PosePenalties

    def __init__(self, recipe: GraphCvaeRecipe, spec: MotionSpec) -> None:
        super().__init__()
        self.recipe = recipe
        self.spec = spec
        nodes = spec.joints - 1
        features = 3 * recipe.dct_terms
        self.dct = MotionDct(spec.history, spec.horizon, recipe.dct_terms)
        self.encoder = GraphStack(nodes, 2 * features, recipe.width, recipe.blocks)
        self.posterior_head = nn.Linear(nodes * recipe.width, 2 * recipe.latent)
        self.decoder = GraphGenerator(nodes, range(nodes), features, recipe.latent, recipe.width, recipe.blocks)

    def stage(self) -> Stage:
        recipe = self.recipe
        weights = self.recipe.weights.model_dump()
        rule = recipe.neighbours if recipe.neighbour_chance else None
        return Stage(
            "graph_cvae",
            self,
            self.loss,
            weights,
            recipe,
            reads=recipe,
            neighbours=rule,
            prepare=self._prepare,
            min_windows=2,
        )

    def posterior(self, nodes: Tensor, whole: Tensor) -> Gaussian:
        hidden = self.encoder(torch.cat([nodes, whole], dim=2))
        return Gaussian.from_head(self.posterior_head(hidden.transpose(0, 1).flatten(1)))

    def decode(self, nodes: Tensor, z: Tensor) -> Tensor:
        """Coefficients `[B, K, J-1, 3, M]` for the history's `nodes [J-1, B, 3M]` and `z [B, K, Z]`."""
        decoded = self.decoder(nodes.repeat_interleave(z.shape[1], dim=1), z.flatten(0, 1))
        return self.dct.coefficients(decoded, len(z))

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        dct = self.dct
        history = without_root(batch.history)
        future = without_root(batch.mixed_future(self.recipe.neighbour_chance))
        nodes = dct.encode(history)
        whole = dct.encode(history, future)
        with self.recipe.autocast(history):
            posterior = self.posterior(nodes, whole)
            coefficients = self.decode(nodes, posterior.samples(1))
        motions = Motions.from_dct(coefficients, dct.whole.basis)
        first = coefficients[:, 0] @ dct.future.basis[:, 0]
        return {
            "reconstruction": dct.future.mean_squared_error(coefficients, future),
            "kl": posterior.kl().mean(),
            "first_frame": (first - history[:, -1]).square().sum((1, 2)).mean(),
            "history": dct.past.mean_squared_error(coefficients, history) / self.spec.history,
            "limb": self.penalties.limb(motions, history[:, 0]),
            "angle": self.penalties.angle(Motions(motions.values, dct.future.basis)),
            ACTIVE_UNITS: posterior.active_units(),
        }

    def _prepare(self, corpus: Corpus, split: Split) -> None:
        recipe = self.recipe
        poses = corpus.poses(split, MOST_POSES)
        self.penalties = PosePenalties(self.spec.skeleton, poses, None, recipe.frame_stride, recipe.pooled_angles)
