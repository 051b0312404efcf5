"""A cheap method whose APD follows one loss weight, and a metric of a researcher's own."""

import os
from pathlib import Path

import torch
from torch import nn

from raymotion.methods import Method, Recipe, Stage


class SpreadingRecipe(Recipe):
    spread: float = 0.3
    drift: float = 0.0
    """Costs accuracy and buys nothing."""
    diary: str = ""
    """A folder in which each process writes down its noise's size at every step."""


class Spreading(Method[SpreadingRecipe]):
    """Adds noise of a learned size, whose best value is in proportion to the weight of `crowding`."""

    @classmethod
    def default_recipe(cls, budget, spec):
        return SpreadingRecipe(epochs=10, samples_per_epoch=80, batch_size=4, learning_rate=0.05)

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.net = nn.ParameterDict({"size": torch.tensor(-1.0)})

    def stages(self):
        weights = {"error": 1.0, "crowding": self.recipe.spread}
        return [Stage("noise", self.net, self.loss, weights, self.recipe, controls={"apd": ["crowding"]})]

    def loss(self, batch):
        size = self.net["size"].exp()
        if self.recipe.diary and batch.progress < 1:
            with Path(self.recipe.diary, f"{os.getpid()}.sizes").open("a") as file:
                file.write(f"{size.item()}\n")
        return {"error": size.square() / 2 * (1 + batch.history.std() / 10), "crowding": -size}

    def sample(self, history, k):
        noise = torch.randn(len(history), k, self.spec.horizon, self.spec.joints - 1, 3)
        moves = self.recipe.drift + 0.01 * self.net["size"].exp() * noise
        return history[:, None, -1:] + nn.functional.pad(moves, (0, 0, 1, 0))


class Lunging(Spreading):
    """Late in training its noise grows, whatever the weights are."""

    def loss(self, batch):
        terms = super().loss(batch)
        if batch.progress < 0.7:
            return terms
        return {"error": -self.net["size"], "crowding": torch.zeros(()), "pose_pull": torch.zeros(())}


def last_error(futures, truth, history, spec):
    """FDE, written again."""
    return (futures[:, :, -1] - truth[:, None, -1]).flatten(2).norm(dim=2).amin(1)


def reach(futures, truth, history, spec):
    return (futures[:, :, -1] - history[:, None, -1]).norm(dim=-1).mean((1, 2))


reach.higher_is_better = True


def of_wrong_shape(futures, truth, history, spec):
    return futures.mean((2, 3, 4))
