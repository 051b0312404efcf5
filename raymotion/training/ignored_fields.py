"""Find the recipe fields that a stage's own optimiser or scheduler leaves without effect."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from torch.optim import Optimizer

from raymotion.data.corpus import MotionSpec
from raymotion.errors import InputError
from raymotion.methods import Recipe, Stage
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.training.optimizers import LearningRates, optimizer_of

_OTHER_VALUES: dict[str, tuple[Any, ...]] = {
    "learning_rate": (1e-3, 2e-3),
    "optimizer": ("adam", "adamw", "sgd"),
    "weight_decay": (0.01, 0.02),
    "warmup": (0.0, 0.5),
    "hold": (0.0, 0.75),
    "decay": ("linear", "cosine", "constant"),
}


def require_effect(method: str, recipe: Recipe, spec: MotionSpec, searched: Iterable[str] = ()) -> None:
    """Refuse a field that is searched, or set to a value of its own, although training would ignore it."""
    stages = build_method(method, recipe, spec, seed=0).stages()
    if not _has_own_optimisation(stages):
        return
    defaults = [make_recipe(method, budget, spec).flat() for budget in ("quick", "standard", "paper")]
    decays = {group.get("weight_decay") for stage in stages for group in _optimizer(stage).param_groups}
    chosen = list(searched)
    for name, value in recipe.flat().items():
        field = name.rpartition(".")[2]
        is_promised = value and (field == "warmup" or (field == "weight_decay" and value not in decays))
        if is_promised or not any(default.get(name) == value for default in defaults):
            chosen.append(name)
    for name in dict.fromkeys(chosen):
        if is_ignored(name, method, recipe, spec):
            raise InputError(
                f"{name} would have no effect, because {method} makes its own optimizer or scheduler without it. Read "
                f"`recipe.{name}` there, or leave it out of --set, the search space and the default recipe."
            )


def is_ignored(name: str, method: str, recipe: Recipe, spec: MotionSpec) -> bool:
    """Tell whether other values of a field give the same optimisers, with the same learning rate at every step."""

    def stages_of(own: Recipe) -> Sequence[Stage]:
        return build_method(method, own, spec, seed=0).stages()

    values = _OTHER_VALUES.get(name.rpartition(".")[2])
    if values is None or not _has_own_optimisation(stages_of(recipe)):
        return False
    for value in values:
        try:
            other = stages_of(recipe.replace({name: value}))
        except InputError:  # The method's own recipe may mean something else by this name.
            return False
        if any(a != b for a, b in zip_longest(_optimisation(stages_of(recipe)), _optimisation(other))):
            return False
    return True


def _has_own_optimisation(stages: Sequence[Stage]) -> bool:
    return any(stage.optimizer or stage.scheduler for stage in stages)


def _optimisation(stages: Sequence[Stage]) -> Iterator[object]:
    """Yield all that a field could change: each stage's loss weights, its optimiser's settings, and its rates."""
    for stage in stages:
        optimizer = _optimizer(stage)
        rates = LearningRates(stage, optimizer)
        yield dict(stage.weights), type(optimizer).__name__
        for group in optimizer.param_groups:
            yield {key: repr(value) for key, value in group.items() if key != "params"}
        for step in range(stage.schedule.steps):
            rates.go_to(step)
            yield [f"{float(group['lr']):.6g}" for group in optimizer.param_groups]


def _optimizer(stage: Stage) -> Optimizer:
    stage.module.requires_grad_()  # An earlier stage's optimiser may have frozen it. This copy is never trained.
    return optimizer_of(stage, fused=False)
