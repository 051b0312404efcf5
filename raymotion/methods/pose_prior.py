"""The stage that fits the flow pose prior."""

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from raymotion.data.skeleton import Skeleton
from raymotion.methods import Batch, Schedule, Stage
from raymotion.nn.flow import PoseFlow
from raymotion.nn.geometry import combine, coordinates_first, unit


class PriorRecipe(Schedule):
    """The defaults are the published schedule."""

    epochs: PositiveInt = 25
    samples_per_epoch: PositiveInt = 200_000
    batch_size: PositiveInt = 4096
    learning_rate: PositiveFloat = 1e-2
    noise: NonNegativeFloat = 0.01
    """Noise on the bone directions. Without it, rigidly coupled bones have an unbounded density."""


QUICK_PRIOR = PriorRecipe(epochs=8, samples_per_epoch=51_200, batch_size=512)
"""Also the prior behind the `nll` metric, so changing it changes every reported `nll`."""


def pose_prior_stage(flow: PoseFlow, skeleton: Skeleton, recipe: PriorRecipe) -> Stage:
    bones = torch.from_numpy(skeleton.bone_matrix())

    def loss(batch: Batch) -> dict[str, Tensor]:
        nonlocal bones
        bones = bones.to(batch.future)  # Only the first step copies.
        directions = unit(combine(bones, coordinates_first(batch.future[:, 0])))
        return {"nll": flow(directions + recipe.noise * torch.randn_like(directions)).mean()}

    return Stage("pose_prior", flow, loss, {"nll": 1.0}, recipe, reads=recipe, single_poses=True, distributed=False)
