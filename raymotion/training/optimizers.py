"""A stage's optimiser and learning rates: its own, or those that its schedule names."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import SGD, Adam, AdamW, Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from raymotion.errors import InputError
from raymotion.methods import Schedule, Stage

SGD_MOMENTUM = 0.9


def make_optimizer(schedule: Schedule, parameters: Sequence[nn.Parameter], fused: bool) -> Optimizer:
    groups: list[dict[str, Any]] = [{"params": parameters, "weight_decay": 0.0}]
    if schedule.weight_decay:
        matrices = [parameter for parameter in parameters if parameter.ndim > 1]
        others = [parameter for parameter in parameters if parameter.ndim <= 1]
        groups = [{"params": matrices, "weight_decay": schedule.weight_decay}, {"params": others, "weight_decay": 0.0}]
    if schedule.optimizer == "sgd":
        # Fused SGD fails when a parameter gets its first gradient later than the others.
        return SGD(groups, schedule.learning_rate, momentum=SGD_MOMENTUM)
    for group in groups if fused else ():  # The fused kernel reads its rate from the device.
        group["lr"] = torch.tensor(schedule.learning_rate, device=parameters[0].device)
    return (AdamW if schedule.optimizer == "adamw" else Adam)(groups, schedule.learning_rate, fused=fused)


def optimizer_of(stage: Stage, fused: bool) -> Optimizer:
    """Make the stage's optimiser, and freeze the parameters of its module that this leaves out."""
    parameters = list(stage.module.parameters())
    if not any(parameter.requires_grad for parameter in parameters):
        raise InputError(f"The module of the stage '{stage.name}' has no parameter that is not frozen.")
    if stage.optimizer is None:
        return make_optimizer(stage.schedule, parameters, fused)
    optimizer = stage.optimizer(stage.module)
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"The optimizer of the stage '{stage.name}' must return a torch.optim.Optimizer.")
    optimised = {id(parameter) for group in optimizer.param_groups for parameter in group["params"]}
    if optimised - set(map(id, parameters)):
        raise InputError(
            f"The optimizer of the stage '{stage.name}' has parameters from outside the stage's module, which are "
            "frozen. Put them in the module, with nn.ModuleList if need be."
        )
    for parameter in parameters:
        if id(parameter) not in optimised:
            parameter.requires_grad_(False)
    return optimizer


class LearningRates:
    """Sets an optimiser's learning rates for any step.

    A stage's own scheduler is stepped up to there, so a checkpoint needs none of its state.
    """

    def __init__(self, stage: Stage, optimizer: Optimizer) -> None:
        self._schedule = stage.schedule
        self._optimizer = optimizer
        self._multiples = [
            float(group["lr"]) / stage.schedule.learning_rate if stage.optimizer else 1.0
            for group in optimizer.param_groups
        ]
        self._scheduler = stage.scheduler(optimizer, stage.schedule.steps) if stage.scheduler else None
        self._step = 0
        is_usable = hasattr(self._scheduler, "step") and not isinstance(self._scheduler, ReduceLROnPlateau)
        if stage.scheduler and not is_usable:
            raise InputError(
                f"The scheduler of the stage '{stage.name}' must return a torch scheduler whose step() takes no "
                "argument, such as StepLR or LambdaLR."
            )

    def go_to(self, step: int) -> None:
        """Set the rates of a step, counted from 0."""
        if self._scheduler is None:
            for group, multiple in zip(self._optimizer.param_groups, self._multiples, strict=True):
                rate = multiple * self._schedule.rate_at(step)
                group["lr"] = group["lr"].fill_(rate) if isinstance(group["lr"], Tensor) else rate
            return
        with warnings.catch_warnings():
            # Catching up with a checkpoint steps the scheduler before the optimiser.
            warnings.filterwarnings("ignore", r"Detected call of `lr_scheduler\.step\(\)` before")
            while self._step < step:
                self._scheduler.step()
                self._step += 1
