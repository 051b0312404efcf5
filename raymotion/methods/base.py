"""What a method is: a typed recipe, a list of stages and a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Generic, TypeVar

import torch
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, MotionSpec, Split
from raymotion.data.neighbours import NeighbourRule
from raymotion.errors import InputError
from raymotion.methods.recipe import Budget, Recipe, Schedule
from raymotion.settings import Settings

R = TypeVar("R", bound=Recipe)


@dataclass(frozen=True)
class Batch:
    """One worker's windows for one step: float32 metres, root-relative, with the root as joint 0."""

    history: Tensor
    """`[B, H, J, 3]`."""
    future: Tensor
    """`[B, T, J, 3]`."""
    progress: float = 0.0
    """The share of the stage's steps that are done, for annealing."""
    neighbours: Tensor | None = None
    """`[B, P, T, J, 3]`: other plausible futures, if the stage asks for them."""
    neighbour_mask: Tensor | None = None
    """`[B, P]`: which of those places are filled."""


@dataclass(frozen=True)
class Stage:
    """One round of optimisation. Everything of the method outside `module` is frozen and in evaluation mode."""

    name: str
    module: nn.Module
    loss: Callable[[Batch], Mapping[str, Tensor]]
    """Named, unweighted terms, each averaged over the batch. Draw noise from torch's default generator."""
    weights: Mapping[str, float]
    """The weight of each term in the objective. A term without one is only logged."""
    schedule: Schedule
    reads: Settings | None = None
    """Every setting that this stage depends on. Giving it shares the trained stage between runs."""
    neighbours: NeighbourRule | None = None
    single_poses: bool = False
    """Train on poses: `future` holds one random frame of each window, and `history` none."""
    distributed: bool = True
    """False for a stage so small that exchanging gradients would only slow it. The first worker then trains it."""
    prepare: Callable[[Corpus, Split], None] | None = None
    """Fits whatever the loss takes from the data. It must read only the split that it is given."""


class Method(nn.Module, ABC, Generic[R]):
    """Subclass this, build the networks in `__init__`, and implement the three abstract methods."""

    def __init__(self, recipe: R, spec: MotionSpec) -> None:
        super().__init__()
        self.recipe, self.spec = recipe, spec

    @classmethod
    @abstractmethod
    def default_recipe(cls, budget: Budget, spec: MotionSpec) -> R:
        """The recipe before any `--set` or sweep changes it."""

    @abstractmethod
    def stages(self) -> Sequence[Stage]:
        """In the order of training."""

    @abstractmethod
    def sample(self, history: Tensor, k: int) -> Tensor:
        """`[B, k, T, J, 3]` futures for `history [B, H, J, 3]`, for any k. The caller seeds torch."""

    def sample_fixing(self, history: Tensor, k: int, part: str) -> Tensor:
        """Like `sample`, but the k futures of a window share the motion of one body part."""
        raise InputError(f"{type(self).__name__} cannot hold a body part still. Leave out --fix, or use GSPS.")

    def autocast(self, like: Tensor) -> AbstractContextManager[object]:
        """The recipe's precision. Wrap network calls in it, and leave losses outside: they need float32."""
        if self.recipe.precision == "fp32" or not torch.is_grad_enabled():
            return nullcontext()
        return torch.autocast(like.device.type, torch.bfloat16)


def without_root(poses: Tensor) -> Tensor:
    return poses[..., 1:, :]


def with_root(poses: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(poses[..., :1, :]), poses], dim=-2)
