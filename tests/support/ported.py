"""A method that is trained as a paper might: AdamW, two parameter groups, a step scheduler, accumulation and EMA."""

from typing import Literal

import torch
from torch import nn
from torch.optim import lr_scheduler

from raymotion.methods import Method, Recipe, Stage

SCHEDULERS = {
    "step": lambda optimizer, steps: lr_scheduler.StepLR(optimizer, steps // 4, 0.5),
    "cycle": lambda optimizer, steps: lr_scheduler.OneCycleLR(optimizer, [0.02, 0.005], steps),
    "plateau": lambda optimizer, steps: lr_scheduler.ReduceLROnPlateau(optimizer),
    "none": None,
}


class CountingAdamW(torch.optim.AdamW):
    """Keeps Python values in its groups and its state, as Prodigy and Adafactor do."""

    def step(self):
        super().step()
        for group in self.param_groups:
            group["count"] = group.get("count", 0) + 1
            for parameter in group["params"]:
                state = self.state[parameter]
                state["history"] = [*state.get("history", []), group["count"]]
                parameter.data.add_(1e-5 * sum(state["history"]))


class PortedRecipe(Recipe):
    width: int = 8
    scheduler: Literal["step", "cycle", "plateau", "none"] = "step"
    counting: bool = False


class Ported(Method[PortedRecipe]):
    @classmethod
    def default_recipe(cls, budget, spec):
        return PortedRecipe(
            epochs=3, samples_per_epoch=60, batch_size=5, accumulate=3, learning_rate=0.01, ema_decay=0.8, clip_norm=0.1
        )

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.net = nn.Sequential(nn.Linear(3, recipe.width), nn.Tanh(), nn.Linear(recipe.width, 3))

    def stages(self):
        own = {"optimizer": self.optimizer, "scheduler": SCHEDULERS[self.recipe.scheduler]}
        return [Stage("net", self.net, self.loss, {"error": 1.0}, self.recipe, **own)]

    def optimizer(self, net):
        groups = [{"params": net[0].parameters()}, {"params": net[2].parameters(), "lr": 0.003, "weight_decay": 0.2}]
        kind = CountingAdamW if self.recipe.counting else torch.optim.AdamW
        return kind(groups, lr=self.recipe.learning_rate, betas=(0.8, 0.95))

    def loss(self, batch):
        return {"error": (self.sample(batch.history, 1)[:, 0] - batch.future).square().mean()}

    def sample(self, history, k):
        last = history[:, -1]
        pose = last + nn.functional.pad(0.1 * self.net(last[:, 1:]), (0, 0, 1, 0))
        return pose[:, None, None].expand(-1, k, self.spec.horizon, -1, -1)
