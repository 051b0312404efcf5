"""Distances between sets of motions, without the difference of every pair."""

import torch
from torch import Tensor


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """`[..., N, E]` and `[..., M, E]` to `[..., N, M]`. Centre both on a nearby point first, for precision."""
    norms = a.square().sum(-1).unsqueeze(-1) + b.square().sum(-1).unsqueeze(-2)
    return torch.add(norms, a @ b.mT, alpha=-2).clamp_min(0)


def nearest_squared_error(samples: Tensor, targets: Tensor) -> Tensor:
    """`[B, P]`: the squared distance from each of `targets [B, P, E]` to the nearest of `samples [B, S, E]`.

    Inner products only choose the sample. The error is an exact difference, and only it has a gradient.
    """
    with torch.no_grad():
        centre = samples[:, :1]
        nearest = squared_distances(targets - centre, samples - centre).argmin(-1)
    chosen = samples.gather(1, nearest.unsqueeze(-1).expand(-1, -1, samples.shape[-1]))
    return (chosen - targets).square().sum(-1)


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """Average `[B, P]` over each row's true places, then over rows. A row with none adds 0."""
    return ((values * mask).sum(1) / mask.sum(1).clamp_min(1)).mean()


def pooled_mean(values: Tensor, mask: Tensor) -> Tensor:
    """One mean over all the true places of `[B, P]`, or 0 if there are none."""
    return (values * mask).sum() / mask.sum().clamp_min(1)


def pair_squared_distances(x: Tensor) -> Tensor:
    """`[B, K, E]` to `[B, K(K-1)/2]`, for every i < j."""
    centred = x - x.detach().mean(1, keepdim=True)
    products = centred @ centred.mT
    norms = products.diagonal(dim1=1, dim2=2)
    first, second = torch.triu_indices(x.shape[1], x.shape[1], offset=1, device=x.device)
    return (norms[:, first] + norms[:, second] - 2 * products[:, first, second]).clamp_min(0)


def pair_differences(x: Tensor) -> Tensor:
    """`[G, K, E]` to `[G, K(K-1)/2, E]`: `x[i] − x[j]` for every i < j."""
    first, second = torch.triu_indices(x.shape[1], x.shape[1], offset=1, device=x.device)
    return x.index_select(1, first) - x.index_select(1, second)
