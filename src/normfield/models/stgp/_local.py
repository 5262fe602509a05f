"""The partition covariance of the paper's equation 6.

    Cov(epsilon(d, t), epsilon(d', t')) = sd(d) sd(d') R((d, t), (d', t'); theta_k)

if d and d' lie in one block of cluster k, and 0 otherwise. R is one of ``_kernels``. The paper's
blocks are whole clusters; ours are compact parts of them, which bounds each matrix's size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from normfield.models.stgp._kernels import KERNELS, Block


def members(label: np.ndarray) -> list[np.ndarray]:
    """The positions that carry each of the labels 0, 1, ..."""
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


@dataclass(frozen=True, eq=False)
class Partition:
    """Where the locations are, and how they are divided.

    Attributes:
        coords: (locations, dimensions) Coordinates.
        edges: (edges, 2) Neighbours, and ``weights`` their strengths.
        cluster: (locations,) Clusters, from 0.
        block: (locations,) Blocks, from 0; each lies within one cluster.
    """

    coords: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray
    block: np.ndarray

    @cached_property
    def positions(self) -> list[np.ndarray]:
        """The locations of each block."""
        return members(self.block)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        half = sparse.csr_array((self.weights, tuple(self.edges.T)), shape=(len(self.block),) * 2)
        return half + half.T

    def geometry(self, at: np.ndarray) -> Block:
        """The block of the locations ``at``."""
        if len(self.edges) == 0:
            return Block(self.coords[at], np.zeros((len(at), len(at))))
        return Block(self.coords[at], self._graph[at][:, at].toarray())


@dataclass(frozen=True, eq=False)
class LocalCovariance:
    """The covariance of the short-range part, epsilon.

    Attributes:
        kernel: A key of ``KERNELS``.
        theta: (clusters, parameters) The kernel's parameters, in the data's units.
        sd: (locations,) The SD of epsilon.
    """

    partition: Partition
    kernel: str
    theta: np.ndarray
    sd: np.ndarray

    def covariance(self, at: np.ndarray, block: Block, times: np.ndarray) -> np.ndarray:
        """The covariance of one subject's cells, visit by visit, in the block at ``at``."""
        sd = np.tile(self.sd[at], len(times))
        matrix = KERNELS[self.kernel].matrix(
            self.theta[self.partition.cluster[at[0]]], block, times
        )
        matrix *= sd
        matrix *= sd[:, None]
        return matrix
