"""The metrics' arithmetic. Predictions are `[B, K, T, J, 3]`, true futures `[B, T, J, 3]`, and results `[B]`."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from raymotion.nn.geometry import TINY, dot, euler_angles, squared_distances
from raymotion.runtime.products import batched_product

SHORTEST_BONE = 1e-5
STILL_ANGLE = 1e-4


def pair_distances(a: Tensor) -> Tensor:
    """Give the L2 distances `[..., N, N]` between the rows of `a [..., N, E]`."""
    centred = a - a[..., :1, :]
    products = batched_product(centred, centred.mT)
    norms = products.diagonal(dim1=-1, dim2=-2)
    return (norms.unsqueeze(-1) + norms.unsqueeze(-2) - 2 * products).clamp_min(0).sqrt()


def pair_distance_sum(a: Tensor, b: Tensor | None = None) -> Tensor:
    """The sum of L2 distances from each of `a [..., N, E]` to each of `b`, or over the pairs within `a`."""
    if b is None:
        return pair_distances(a).triu(1).sum((-1, -2))
    centre = a[..., :1, :]
    return squared_distances(a - centre, b - centre).sqrt().sum((-1, -2))


def pair_count(items: int) -> int:
    """Count the pairs of items, as at least 1, so that a single item has a mean distance of 0."""
    return max(1, items * (items - 1) // 2)


def mean_over_pairs(distances: Tensor) -> Tensor:
    """Average `[..., K, K]` over the pairs of different samples."""
    return distances.triu(1).sum((-1, -2)) / pair_count(distances.shape[-1])


def apd(predictions: Tensor) -> Tensor:
    return mean_over_pairs(pair_distances(predictions.flatten(2)))


def energy(to_truth: Tensor, between: Tensor) -> Tensor:
    """Give the fair energy score, from the samples' distances to the truth `[B, K]` and to one another `[B, K, K]`."""
    return to_truth.mean(-1) - mean_over_pairs(between) / 2


def weighted_energy(to_truth: Tensor, between: Tensor, probabilities: Tensor) -> Tensor:
    """Give the energy score of the distribution that has these `probabilities [B, K]` on the samples."""
    spread = torch.einsum("bk,bkl,bl->b", probabilities, between, probabilities)
    return (probabilities * to_truth).sum(-1) - spread / 2


def with_norms(poses: Tensor) -> Tensor:
    """`[..., D]` to `[..., D+2]`, with the squared norm and 1. One product then gives squared distances."""
    return torch.cat([poses, poses.square().sum(-1, keepdim=True), torch.ones_like(poses[..., :1])], dim=-1)


def frame_errors(predictions: Tensor, future: Tensor) -> Tensor:
    """Give each frame's error, `[B, K, T]`: the L2 norm over all of the pose's coordinates."""
    return (predictions - future[:, None]).flatten(-2).norm(dim=-1)


def joint_errors_of_best(predictions: Tensor, future: Tensor) -> Tensor:
    """Give each frame's mean distance of a joint, `[B, T]`, in the sample whose mean of those is least.

    The root, which is always right, is left out.
    """
    errors = (predictions - future[:, None])[..., 1:, :].norm(dim=-1).mean(-1)
    closest = errors.mean(-1).argmin(1)
    return errors[torch.arange(len(errors), device=errors.device), closest]


def at_frame(errors: Tensor, frame: float) -> Tensor:
    """Interpolate `errors [B, T]` at a frame counted from the last observed one, whose error is 0."""
    from_the_start = torch.nn.functional.pad(errors, (1, 0))
    return from_the_start[:, math.floor(frame)].lerp(from_the_start[:, math.ceil(frame)], frame % 1)


def best(errors: Tensor) -> Tensor:
    """Take the least error among the samples, `[..., K]`."""
    return errors.amin(-1)


def median(errors: Tensor) -> Tensor:
    """Take the median error among the samples. For an even K it is the lower middle value, as the definition wants."""
    if errors.device.type != "cpu":
        return errors.median(-1).values
    in_order = np.sort(errors.numpy(), axis=-1)  # Several times faster than torch's median.
    return torch.from_numpy(in_order[..., (errors.shape[-1] - 1) // 2])


def multimodal_errors(samples: Tensor, own: Tensor, others: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Give the mean and the last frame's errors, `[futures, K]`, of one window's `samples [K, T, D]`.

    The futures are its `own [T, D]`, and its neighbours' in `others`: chunks `[P, T, D+2]` from `with_norms`.
    """
    norms = samples.square().sum(-1, keepdim=True)
    predicted = torch.cat([-2 * samples, torch.ones_like(norms), norms], dim=-1).transpose(0, 1).contiguous()
    exact = (samples - own).norm(dim=-1)
    means = [exact.mean(1, keepdim=True)]
    lasts = [exact[:, -1:]]
    for chunk in others:
        errors = batched_product(predicted, chunk.permute(1, 2, 0)).clamp_min_(0).sqrt_()
        means.append(errors.mean(0))
        lasts.append(errors[-1])
    return torch.cat([each.T for each in means]), torch.cat([each.T for each in lasts])


def bones_of(poses: Tensor, bone_matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Vectors `[3, J-1, ...]` and lengths `[J-1, ...]` of the bones of `poses [..., J, 3]`."""
    # One product also moves the coordinates to the front, several times faster than a transposing copy.
    matrix = torch.einsum("bj,cd->cbjd", bone_matrix, torch.eye(3, device=poses.device)).flatten(2).flatten(0, 1)
    vectors = batched_product(matrix, poses.reshape(-1, matrix.shape[1]).T).view(3, len(bone_matrix), *poses.shape[:-2])
    return vectors, dot(vectors, vectors).sqrt_()


def limb_stretch(lengths: Tensor, true_lengths: Tensor) -> Tensor:
    """Give `[B, K]`, the bones' mean error in percent, from `lengths [bones, B, K, T]` and the true `[bones, B]`."""
    errors = (lengths.mean(-1) - true_lengths[..., None]).abs()
    return _mean_percentage(errors, true_lengths)


def limb_jitter(lengths: Tensor, true_lengths: Tensor) -> Tensor:
    """Give the bones' mean change between frames in percent, from the same."""
    return _mean_percentage(lengths.diff(dim=-1).abs_().mean(-1), true_lengths)


def _mean_percentage(errors: Tensor, true_lengths: Tensor) -> Tensor:
    """Average `[bones, B, K]` over the bones. Those of zero length have no percentage, and are left out."""
    counted = true_lengths > SHORTEST_BONE
    share = 100 * counted / (true_lengths.clamp_min(TINY) * counted.sum(0).clamp_min(1))
    return (share[..., None] * errors).sum(0)


def joint_steps(motions: Tensor, rooted: bool) -> Tensor:
    """`[..., T-1]`: the mean distance that a joint, other than a fixed root, moves between frames of `motions`."""
    steps = motions.diff(dim=-3).movedim(-1, 0)
    return dot(steps, steps).sqrt_()[..., int(rooted) :].mean(-1)


def euler_errors(predictions: Tensor, future: Tensor, frames: dict[int, int]) -> dict[int, Tensor]:
    """The best sample's L2 error in Euler angles at each of `frames`, from quaternions.

    The root is left out, and so are angles that do not move in the true future.
    """
    truth = euler_angles(future[:, :, 1:].double()).flatten(2)
    moving = truth.std(1, correction=0)[:, None, None] > STILL_ANGLE
    chosen = list(frames.values())
    guesses = euler_angles(predictions[:, :, chosen, 1:].double()).flatten(3)
    errors = ((guesses - truth[:, None, chosen]) * moving).norm(dim=-1).amin(1)
    return dict(zip(frames, errors.T, strict=True))
