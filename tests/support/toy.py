"""A method from outside the project, so cheap that tests of the harness measure the harness."""

import os
import time
from typing import Literal

import torch
from torch import nn

from raymotion.methods import Method, Recipe, Stage


class ToyRecipe(Recipe):
    spread: float = 0.01
    """Buys diversity with accuracy."""
    drift: float = 0.0
    """Costs accuracy and buys nothing."""
    fault: Literal["none", "nan", "crash"] = "none"
    pause: float = 0.0


class Toy(Method[ToyRecipe]):
    @classmethod
    def default_recipe(cls, budget, spec):
        return ToyRecipe(epochs=3, samples_per_epoch=40, batch_size=5)

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.step = nn.Sequential(nn.Linear(3, 8), nn.Tanh(), nn.Linear(8, 3))
        nn.init.zeros_(self.step[2].weight)
        nn.init.zeros_(self.step[2].bias)

    def stages(self):
        return [Stage("fit", self.step, self.loss, {"error": 1.0}, self.recipe)]

    def loss(self, batch):
        recipe = self.recipe
        time.sleep(recipe.pause)
        if recipe.fault == "crash":
            os._exit(1)
        error = (self.mean(batch.history) - batch.future).square().mean()
        return {"error": error * (torch.nan if recipe.fault == "nan" else 1)}

    def mean(self, history):
        last = history[:, -1:]
        return (last + self.step(last - history[:, -2:-1])).expand(-1, self.spec.horizon, -1, -1)

    def sample(self, history, k):
        mean = self.mean(history)[:, None]
        return mean + self.recipe.drift + self.recipe.spread * torch.randn(len(history), k, *mean.shape[2:])
