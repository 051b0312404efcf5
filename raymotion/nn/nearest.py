"""Exact nearest neighbours among many long vectors."""

import torch
from torch import Tensor

from raymotion.nn.geometry import squared_distances
from raymotion.runtime.seeds import seeded

INDEXED_FROM = 4096
"""Fewer vectors are simply all compared."""
COMPONENTS = 24
FITTED_ON = 2048
FIRST_CANDIDATES = 4
"""For each neighbour that is asked for."""


class NearestIndex:
    """Keeps a short sketch of each vector: its main principal components, and the length of the rest.

    Two sketches are never further apart than their vectors, so most vectors are ruled out without being read.
    """

    def __init__(self, vectors: Tensor) -> None:
        self.vectors = vectors
        self._sketches = None
        if len(vectors) >= INDEXED_FROM and vectors.shape[1] > 2 * COMPONENTS:
            some = vectors[:: 1 + len(vectors) // FITTED_ON]
            self._centre = some.mean(0)
            with seeded(0, vectors.device):
                self._axes = torch.pca_lowrank(some, COMPONENTS)[2]
            self._sketches = torch.cat([self._sketched(part) for part in vectors.split(FITTED_ON)])
            self._norms = self._sketches.square().sum(1)

    def nearest(self, queries: Tensor, k: int) -> Tensor:
        """`[B, k]`: the rows of each query's nearest vectors, from the nearest on."""
        if self._sketches is None or torch.compiler.is_exporting():
            return squared_distances(queries, self.vectors).topk(k, largest=False).indices
        sketches = self._sketched(queries)
        bounds = torch.addmm(self._norms, sketches, self._sketches.T, alpha=-2) + sketches.square().sum(1, keepdim=True)
        likely = bounds.topk(min(FIRST_CANDIDATES * k, len(self.vectors)), largest=False, sorted=False).indices
        found = []
        for query, own_bounds, rows in zip(queries, bounds, likely, strict=True):
            # The true k-th distance is at most that among the likely ones. The margin covers the bounds' rounding.
            reach = self._distances(query, rows).kthvalue(k).values
            rows = torch.cat([rows, (own_bounds <= 1.001 * reach).nonzero()[:, 0]]).unique()
            found.append(rows[self._distances(query, rows).topk(k, largest=False).indices])
        return torch.stack(found)

    def _distances(self, query: Tensor, rows: Tensor) -> Tensor:
        return self.vectors.index_select(0, rows).sub_(query).square_().sum(1)

    def _sketched(self, vectors: Tensor) -> Tensor:
        centred = vectors - self._centre
        components = centred @ self._axes
        return torch.cat([components, (centred - components @ self._axes.T).norm(dim=1, keepdim=True)], dim=1)
