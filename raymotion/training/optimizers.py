"""The optimiser that a schedule names."""

from collections.abc import Sequence
from typing import Any

from torch import nn
from torch.optim import SGD, Adam, AdamW, Optimizer

from raymotion.methods import Schedule

SGD_MOMENTUM = 0.9


def make_optimizer(schedule: Schedule, parameters: Sequence[nn.Parameter], fused: bool) -> Optimizer:
    groups: list[dict[str, Any]] = [{"params": parameters, "weight_decay": 0.0}]
    if schedule.weight_decay:
        matrices = [parameter for parameter in parameters if parameter.ndim > 1]
        others = [parameter for parameter in parameters if parameter.ndim <= 1]
        groups = [{"params": matrices, "weight_decay": schedule.weight_decay}, {"params": others, "weight_decay": 0.0}]
    if schedule.optimizer == "sgd":
        # Fused SGD fails when a parameter gets its first gradient later than the others.
        return SGD(groups, momentum=SGD_MOMENTUM)
    if schedule.optimizer == "adamw":
        return AdamW(groups, fused=fused)
    return Adam(groups, fused=fused)
