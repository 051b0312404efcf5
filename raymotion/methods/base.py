"""What a method is: a typed recipe, a list of stages and a sampler."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.neighbours import NeighbourRule
from raymotion.data.paper import Paper
from raymotion.errors import InputError
from raymotion.methods.recipe import Budget, Recipe, Schedule
from raymotion.nn.losses.pose_penalty import PosePenalty
from raymotion.settings import Settings

R = TypeVar("R", bound=Recipe)
DEFAULT_DIVERSITY = 0.5
ACTIVE_UNITS = "active_units"
"""A loss that logs a term of this name gets a warning when its posterior collapses."""
POSE_PULL = "pose_pull"
"""The name of the pose penalty's weight and term."""
LEAST_KL = math.log(50)
"""A latent that carries fewer nats than this cannot tell 50 futures apart."""
_PLAIN = Recipe(precision="fp32", compile="never")
Choice = tuple[Tensor, Tensor | None]
"""The indices `[k]` of some futures in a pool, and any probabilities `[B, k]`."""


@dataclass(frozen=True)
class Batch:
    """One worker's windows for one step: float32 metres, root-relative, with the root as joint 0.

    Example:
        >>> error = (network(batch.history) - batch.future).square().mean()
    """

    history: Tensor
    """`[B, H, J, 3]`."""
    future: Tensor
    """`[B, T, J, 3]`."""
    progress: float = 0.0
    """The share of the stage's steps that are done, for annealing."""
    neighbours: Tensor | None = None
    """`[B, P, T, J, 3]`: other plausible futures, if the stage asks for them."""
    neighbour_mask: Tensor | None = None
    """`[B, P]`: which of those are filled."""
    action: Tensor | None = None
    """`[B]`: each window's index among the corpus's actions."""
    diversity: Tensor | None = None
    """`[B]`, with a `diversity_range`: each window's diversity setting, from 0 to 1. Give this to the network."""
    diversity_weight: Tensor | float = 1.0
    """`[B]`: the multiple at that setting. Multiply each window's diversity term by it."""
    pose_penalty: PosePenalty | None = None
    """While the stage has a `pose_pull` weight: gives that term, as in `batch.pose_penalty.of_frames(futures)`."""
    progress_tensor: Tensor = field(init=False)
    """`progress` on the device. A loss that anneals by this one is the same operators in every step."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "progress_tensor", torch.full((), self.progress, device=self.future.device))

    def mixed_future(self, chance: float, blend: bool = False) -> Tensor:
        """`future`, in which each window has its first neighbour's instead with this chance.

        With `blend`, it passes from its own to the neighbour's over the first third, and so has no jump.
        """
        if self.neighbours is None or self.neighbour_mask is None:
            return self.future
        swapped = self.neighbour_mask[:, 0] & (torch.rand(len(self.future), device=self.future.device) < chance)
        other = self.neighbours[:, 0]
        if blend:
            share = torch.linspace(0, 3, other.shape[1], device=other.device).clamp_max(1)
            other = self.future.lerp(other, (share * share * (3 - 2 * share))[:, None, None])
        return torch.where(swapped[:, None, None, None], other, self.future)


@dataclass(frozen=True)
class Stage:
    """One round of optimisation. Everything of the method outside `module` is frozen and in evaluation mode.

    Example:
        >>> Stage("mlp", self.net, self.loss, {"error": 1.0}, self.recipe)
    """

    name: str
    """Names its logged losses and its checkpoints."""
    module: nn.Module
    """What is trained."""
    loss: Callable[[Batch], Mapping[str, Tensor]]
    """Named, unweighted terms, each averaged over the batch. Draw noise from torch's default generator."""
    weights: Mapping[str, float]
    """The weight of each term in the objective. A term without one is only logged."""
    schedule: Schedule
    """Its epochs, batch size and learning rate: the recipe itself, or a `Schedule` inside it."""
    reads: Settings | None = None
    """Every setting that this stage depends on. Giving it shares the trained stage between runs."""
    neighbours: NeighbourRule | None = None
    """Asks for `batch.neighbours`."""
    single_poses: bool = False
    """Train on poses: `future` holds one random frame of each window, and `history` none."""
    distributed: bool = True
    """False for a stage so small that exchanging gradients would only slow it. The first worker then trains it."""
    rotations: bool = False
    """`history` and `future` hold quaternions, `[B, frames, R, 4]`."""
    min_windows: int = 1
    """The fewest windows that a worker's batch may have: 2 if statistics are taken across windows."""
    prepare: Callable[[Corpus, Split], None] | None = None
    """Fits whatever the loss takes from the data. It must read only the split that it is given."""
    neighbour_share: float = 1.0
    """To save time, `batch.neighbours` and its mask may cover only this share of a batch's windows, from the first."""
    optimizer: Callable[[nn.Module], Optimizer] | None = None
    """Makes a torch optimiser for `module`, in place of the schedule's. Parameters that it leaves out are frozen."""
    scheduler: Callable[[Optimizer, int], LRScheduler] | None = None
    """Makes a scheduler from the optimiser and the number of updates. It is stepped after each update."""

    controls: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For `min_apd`: the weights that raise `apd`, and those that lower `pose_outliers` or `limb_stretch`."""

    @property
    def has_pose_penalty(self) -> bool:
        return bool(self.weights.get(POSE_PULL)) or POSE_PULL in self.controls.get("pose_outliers", ())

    @property
    def recipe(self) -> Recipe:
        """Its augmentation, EMA and execution. A stage with a bare schedule has none, and runs plainly."""
        return self.schedule if isinstance(self.schedule, Recipe) else _PLAIN


class Method(nn.Module, ABC, Generic[R]):
    """Subclass this, build the networks in `__init__`, and implement the three abstract methods.

    Args:
        recipe: The hyperparameters, kept as `self.recipe`.
        spec: The skeleton and the window's lengths, kept as `self.spec`.

    Example:
        >>> raymotion.train("noisy_mlp:NoisyMlp")  # The class of docs/own-method.md.
    """

    display_name: ClassVar[str] = ""
    """Its name in tables and figures. The default is the name of its class. A subclass does not inherit it."""
    paper: ClassVar[Paper | None] = None
    """Its paper's figures, which its scores are then compared with. A subclass does not inherit them."""
    handles_2d: ClassVar[bool] = False
    """Whether it can take image coordinates, `[..., J, 2]`, in which no joint is fixed."""
    handles_diversity_range: ClassVar[bool] = False
    """Whether its loss uses `batch.diversity` and `batch.diversity_weight`, and its sampler `self.diversity`."""
    independent_samples: ClassVar[bool] = True
    """Whether `sample` draws each future afresh, so that many can be drawn and reduced by k-means."""
    shares_samples = False
    """Whether its diversity settings choose among the same futures, and it implements `sample_places`."""
    diversity = DEFAULT_DIVERSITY
    """The diversity setting to sample at, from 0 to 1. raymotion sets it before it calls a sampler."""
    default_diversity = DEFAULT_DIVERSITY
    """The setting to sample at when none is given. raymotion moves it to reach a recipe's `min_apd`."""
    uses_rotations = False
    """Whether `sample` takes and gives the quaternions of `spec.rig`, `[..., R, 4]`, in place of positions."""

    def __init__(self, recipe: R, spec: MotionSpec) -> None:
        super().__init__()
        self.recipe = recipe
        self.spec = spec

    @classmethod
    @abstractmethod
    def default_recipe(cls, budget: Budget, spec: MotionSpec) -> R:
        """The recipe before any `--set` or sweep changes it."""

    @abstractmethod
    def stages(self) -> Sequence[Stage]:
        """List the stages, in the order of training."""

    @abstractmethod
    def sample(self, history: Tensor, k: int) -> Tensor:
        """`[B, k, T, J, 3]` futures for `history [B, H, J, 3]`, for any k. The caller seeds torch."""

    def sample_with_probabilities(self, history: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Like `sample`, with each future's chance of being the nearest to the truth: `[B, k]`, summing to 1.

        Optional. raymotion then calls it in place of `sample`, and `--mode` gives the likeliest of 50 futures.
        """
        raise NotImplementedError

    @property
    def has_probabilities(self) -> bool:
        """Whether it implements `sample_with_probabilities`."""
        return type(self).sample_with_probabilities is not Method.sample_with_probabilities

    def sample_places(self, history: Tensor, k: int, places: Sequence[float]) -> tuple[Tensor, list[Choice]]:
        """Sample once for several diversity settings: a pool of futures `[B, P, T, J, 3]`, and each one's choice.

        Optional, for a method that sets `shares_samples`. It only makes scoring a whole range faster.
        """
        raise NotImplementedError

    def places(self, history: Tensor) -> Tensor | None:
        """`self.diversity` for each history, as `batch.diversity` is in training. None without a range."""
        return history.new_full((len(history),), self.diversity) if self.recipe.diversity_range else None

    def sample_fixing(self, history: Tensor, k: int, part: str) -> Tensor:
        """Like `sample`, but the k futures of a window share the motion of one body part."""
        raise InputError(f"{type(self).__name__} cannot hold a body part still. Leave out --fix, or use GSPS.")

    def sample_following(self, history: Tensor, k: int, reference: Tensor, part: str | None = None) -> Tensor:
        """Like `sample`, but the futures share a body part's motion with `reference [B, T, J, 3]`."""
        raise InputError(f"{type(self).__name__} cannot follow a reference. Use DLow, trained with --set control=legs.")

    def sample_until(self, history: Tensor, k: int, horizon: int) -> Tensor:
        """Like `sample`, for `horizon` frames. Without one of its own, a method goes on from its futures."""
        return self.sample(history, k)[:, :, :horizon]

    def predict_mode(self, history: Tensor) -> Tensor:
        """`[B, 1, T, J, 3]`: the one likeliest future."""
        raise InputError(
            f"{type(self).__name__} has no single likeliest future. Leave out --mode, or use anchors or LCP-VAE."
        )

    def posterior_scores(self, history: Tensor, future: Tensor) -> dict[str, Tensor]:
        """For an autoencoder: each window's `recon_error` and `recon_kl`, when it encodes the true future."""
        return {}

    def latents(self, history: Tensor, future: Tensor) -> Tensor | None:
        """For an autoencoder: each window's posterior mean, `[B, Z]`. `paper --figures latents` draws them."""
        return None

    def fit(self, corpus: Corpus, split: Split) -> None:
        """Called before the stages, for what a method takes from the data without gradients. Keep it in buffers."""


def without_root(poses: Tensor) -> Tensor:
    return poses[..., 1:, :]


def with_root(poses: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(poses[..., :1, :]), poses], dim=-2)


def flat_poses(poses: Tensor) -> Tensor:
    """`[..., J, 3]` to `[..., 3(J-1)]`, without the root. 2D poses keep every joint."""
    return (without_root(poses) if poses.shape[-1] == 3 else poses).flatten(-2)


def from_flat(poses: Tensor, dims: int = 3) -> Tensor:
    joints = poses.unflatten(-1, (-1, dims))
    return with_root(joints) if dims == 3 else joints
