"""Reduce many independent futures to a few by k-means. Each cluster's share is its centre's probability."""

import warnings

import torch
from torch import Tensor

MOST_FRAMES = 12
"""Futures are smooth, so this many frames of each tell them apart."""
ITERATIONS = 20


def cluster_centres(futures: Tensor, k: int, rotations: bool) -> tuple[Tensor, Tensor]:
    """Reduce one history's `futures [N, T, J, ·]` to `[k, T, J, ·]` and their shares `[k]`, the largest first."""
    from sklearn.cluster import KMeans

    stride = -(-futures.shape[1] // MOST_FRAMES)
    features = futures[:, stride - 1 :: stride].flatten(1).cpu().numpy()
    seed = int(torch.randint(2**31, ()))
    with warnings.catch_warnings(action="ignore"):  # There may be fewer distinct futures than clusters.
        labels = KMeans(k, n_init=1, max_iter=ITERATIONS, random_state=seed).fit_predict(features)

    members = torch.nn.functional.one_hot(torch.from_numpy(labels).long(), k).T.to(futures)
    sizes, order = members.sum(1).sort(descending=True, stable=True)
    members = members[order]
    members[sizes == 0] = members[0].clone()  # An empty cluster repeats the largest, with no probability.
    centres = (members / members.sum(1, keepdim=True) @ futures.flatten(1)).unflatten(1, futures.shape[1:])
    if rotations:
        centres = torch.nn.functional.normalize(centres, dim=-1)
    return centres, sizes / len(futures)
