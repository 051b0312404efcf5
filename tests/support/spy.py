"""The toy method, with each worker writing down what it sees."""

from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file

from tests.support.toy import Toy, ToyRecipe


class SpyRecipe(ToyRecipe):
    spy: str = ""


class Spy(Toy):
    @classmethod
    def default_recipe(cls, budget, spec):
        return SpyRecipe(**super().default_recipe(budget, spec).model_dump())

    def loss(self, batch):
        if self.recipe.spy:
            rank, folder = torch.distributed.get_rank(), Path(self.recipe.spy)
            with (folder / f"{rank}.bin").open("ab") as file:
                file.write(np.concatenate([batch.history, batch.future], axis=1).tobytes())
            save_file(self.step.state_dict(), folder / f"{rank}.safetensors")
        return super().loss(batch)


def mean_rank(group):
    return group.all_reduce_mean_(torch.tensor(float(group.rank))).item()
