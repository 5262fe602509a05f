"""The regions' graph, factored for the conditional autoregression of equation 2."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._data import Array
from normfield.space import Space


class Graph(NamedTuple):
    """``inv(D - rho W) = V diag(1 / (1 - rho values)) V'`` for every rho, with V the ``vectors``.

    W holds the edges' weights and D their row sums. A region with no neighbour is given the
    others' mean degree in D, so that any graph gives a proper prior.
    """

    vectors: Array
    values: Array

    @staticmethod
    def of(space: Space) -> "Graph":
        """The graph of a space. A space with no edges has ``D = I``."""
        return _factored(len(space), space.adjacency().tobytes())

    @property
    def least_rho(self) -> Array:
        """``D - rho W`` is positive definite for rho between this and 1."""
        return 1 / self.values[0]

    def covariance(self, rho: Array, blocks: Array, xp: Any = np) -> Array:
        """(..., blocks, size, size) The inverse of ``D - rho W`` within each block of regions."""
        which: Array = ...
        if xp is np and rho.ndim:  # most of the positions behind a gradient share their rho
            distinct = np.unique(rho)
            rho, which = distinct, distinct.searchsorted(rho)
        root = self.vectors[blocks] * (1 - rho[..., None, None, None] * self.values) ** -0.5
        return (root @ root.mT)[which]

    def variances(self, rho: Array) -> Array:
        """(..., regions) The diagonal of that inverse."""
        return 1 / (1 - rho[..., None] * self.values) @ (self.vectors**2).T

    def spectrum(self, rho: Array) -> Array:
        """(..., regions) The eigenvalues of that inverse, if all degrees were equal."""
        return (self.vectors**2).sum() / len(self.values) / (1 - rho[..., None] * self.values)

    def blocks(self, most: int) -> np.ndarray:
        """(blocks, size) Equally large sets of ``most`` or fewer regions that lie close together.

        The regions are split again and again along the smooth eigenvector on which they differ
        most. Less than one region a block is left over, and belongs to none.
        """
        count = -(-len(self.values) // most)
        size, smooth = len(self.values) // count, self.vectors[:, -8:]

        def split(regions: np.ndarray, parts: int) -> list[np.ndarray]:
            if parts == 1:
                return [regions[:size]]
            along = smooth[regions, smooth[regions].std(axis=0).argmax()]
            low, high = np.split(regions[np.argsort(along)], [parts // 2 * size])
            return split(low, parts // 2) + split(high, parts - parts // 2)

        return np.array(split(np.arange(len(self.values)), count))


@lru_cache(maxsize=1)
def _factored(regions: int, weights: bytes) -> Graph:
    adjacency = np.frombuffer(weights).reshape(regions, regions)
    degree = adjacency.sum(axis=1)
    linked = degree > 0
    degree[~linked] = degree[linked].mean() if linked.any() else 1.0
    root = degree**-0.5
    values, vectors = np.linalg.eigh(root[:, None] * adjacency * root)
    return Graph(root[:, None] * vectors, np.minimum(values, 1.0))
