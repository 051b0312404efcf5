"""Anchors with `design: joint`: every loss term acts on every query."""

import math

import torch
from torch import Tensor

from raymotion.methods import Batch
from raymotion.methods.anchors.network import QueryNetwork, Waves
from raymotion.methods.anchors.recipe import AnchorsRecipe
from raymotion.methods.base import without_root
from raymotion.nn.geometry import masked_mean, pair_squared_distances, squared_distances
from raymotion.nn.losses.pose_penalty import FRAMES, FUTURES

WARM_UP = 0.1
"""The share of the run over which the diversity term rises to its weight."""


def joint_loss(network: QueryNetwork, waves: Waves, recipe: AnchorsRecipe, batch: Batch) -> dict[str, Tensor]:
    last = without_root(batch.history[:, -1])
    with recipe.autocast(last):
        code = network.encoder(batch.history)
        coefficients = network(code, torch.arange(recipe.k, device=last.device), batch.diversity)

    assert batch.neighbours is not None and batch.neighbour_mask is not None
    targets = without_root(torch.cat([batch.future[:, None], batch.neighbours], dim=1))
    with torch.no_grad():
        nearest = squared_distances(waves.coefficients(targets, last), coefficients).argmin(2, keepdim=True)
    winners = waves.poses(coefficients.take_along_dim(nearest, dim=1), last)
    own = (waves.with_observed_bones(winners[:, :1], last) - targets[:, :1]).flatten(3).norm(dim=3)
    others = (winners[:, 1:] - targets[:, 1:]).flatten(3).norm(dim=3).mean(2)

    # Random futures at random frames, so that the network cannot be right at some frames alone.
    futures = torch.randperm(recipe.k, device=last.device)
    frames = torch.randperm(batch.future.shape[1], device=last.device)
    poses = waves.poses(coefficients[:, futures[:FUTURES]], last, frames[:FRAMES])
    closeness = torch.exp(pair_squared_distances(coefficients).clamp_min(1e-8).sqrt() / -recipe.alpha).mean(1)
    terms = {
        "reconstruction": own.mean(),
        "multimodal": masked_mean(others, batch.neighbour_mask),
        "diversity": (batch.progress_tensor / WARM_UP).clamp_max(1) * (batch.diversity_weight * closeness).mean(),
        "limb": waves.squared_stretch(poses, last),
    }
    if batch.pose_penalty:
        terms["pose_pull"] = batch.pose_penalty(waves.with_observed_bones(poses, last))
    return terms


def joint_coefficients(network: QueryNetwork, history: Tensor, k: int, settings: Tensor | None) -> Tensor:
    """Run the queries in a random order. Beyond their number they repeat, with other noise."""
    order = torch.randperm(len(network.queries), device=history.device)
    chosen = order.repeat(math.ceil(k / len(order)))[:k]
    return network(network.encoder(history), chosen, settings)
