"""The patches of a surface in which an abnormality is sought, of many sizes and everywhere.

A bump falls off like a Gaussian, as a lesion does in smoothed images. Its disc is the part where it
has half of its height, and stands for a lesion with an edge. Each size has about twice the area of
the last and half as many centres, so the cost of a size is linear in locations.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

_MOST_SIZES = 10
_LARGEST = 1 / 8  # of all locations, for a size's typical disc
_CORE = 0.75  # no two centres of the next size are so near that a bump has this share of its height
_FOOT = 0.02  # the share at which it is cut off


class Patches(NamedTuple):
    """Each centre and size is a patch twice: first come all the discs, and then all the bumps.

    Attributes:
        members: (patches / 2, locations) 1 within the disc.
        discs: Likewise, the shift that a disc stands for: 1, and falling over its rim.
        bumps: Likewise, a bump's weights, which sum to 1.
        size: (patches,) A number for the form and size, from 0 for single locations. It ascends.
    """

    members: sparse.csr_array
    discs: sparse.csr_array
    bumps: sparse.csr_array
    size: np.ndarray

    @classmethod
    def of(cls, graph: sparse.csr_array) -> "Patches":
        """From ``adjacency``."""
        graph = graph.astype(np.float32)
        single = sparse.csr_array(sparse.identity(graph.shape[0], dtype=np.float32))
        average, sizes = sparse.csr_array(graph / graph.sum(axis=0)), [(single, single, single)]
        for bumps in _bumps(graph):
            members = (bumps >= 0.5).astype(np.float32)
            weights = sparse.csr_array(bumps / bumps.sum(axis=1)[:, None])
            sizes.append((members, members @ average, weights))
        size = np.repeat(np.arange(2 * len(sizes)), 2 * [own[0].shape[0] for own in sizes])
        members, discs, weights = (sparse.vstack(own, "csr") for own in zip(*sizes, strict=True))
        return cls(members, discs, weights, size)

    def bumps_by_size(self) -> Iterator[sparse.csr_array]:
        """The rows of ``bumps`` that have each size."""
        ends = np.cumsum(np.bincount(self.size[: len(self.size) // 2])).tolist()
        return (self.bumps[start:end] for start, end in pairwise([0, *ends]))

    def means_by_size(self, values: np.ndarray) -> np.ndarray:
        """(rows, sizes) Of the (rows, patches) values that are not NaN; 1 where there are none."""
        starts = np.flatnonzero(np.diff(self.size, prepend=-1))
        total = np.add.reduceat(np.nan_to_num(values), starts, axis=1)
        count = np.add.reduceat(~np.isnan(values), starts, axis=1, dtype=int)
        return np.where(count > 0, total / np.maximum(count, 1), 1)


def _bumps(graph: sparse.csr_array) -> Iterator[sparse.csr_array]:
    """(centres, locations) Each size is the last one smoothed by itself, through its centres."""
    centres = np.flatnonzero(np.diff(graph.indptr) > 1)
    bumps, kept = graph[centres], np.arange(len(centres))
    for size in range(_MOST_SIZES + 1):
        if not len(kept):
            return
        wider = bumps[kept][:, centres] @ bumps
        wider.data /= bumps.sum(axis=0)[wider.indices]
        height = np.maximum.reduceat(wider.data, wider.indptr[:-1])
        wider.data /= np.repeat(height, np.diff(wider.indptr))
        wider.data = np.maximum(wider.data - _FOOT, 0) / (1 - _FOOT)
        wider.eliminate_zeros()
        bumps, centres = wider, centres[kept]
        if np.median((bumps >= 0.5).sum(axis=1)) > _LARGEST * graph.shape[0]:
            return
        if size:  # the first has the same disc as the second
            yield bumps
        kept = _spread_out(bumps[:, centres] >= _CORE)


def _spread_out(near: sparse.csr_array) -> np.ndarray:
    """Rows are taken in turn, unless one that was taken is ``near``."""
    free, ends = np.ones(near.shape[0], dtype=bool), near.indptr.tolist()
    taken = []
    for row in range(len(free)):
        if free[row]:
            taken.append(row)
            free[near.indices[ends[row] : ends[row + 1]]] = False
    return np.array(taken)
