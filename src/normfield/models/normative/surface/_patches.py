"""The patches of a surface in which an abnormality is sought, of many sizes and everywhere.

A bump falls off like a Gaussian, as a lesion does in smoothed images. Its disc is the part where it
has half of its height, and stands for a lesion with an edge. Each size has about twice the area of
the last and half as many centres, so the cost of a size is linear in locations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

_MOST_SIZES = 10
_LARGEST = 1 / 8  # of all locations, for a size's typical disc
_CORE = 0.75  # no two centres of the next size are so near that a bump has this share of its height
_FOOT = 0.02  # the share at which it is cut off


class Patches(NamedTuple):
    """Sparse matrices have a row for each patch, and a column for each location.

    Attributes:
        members: 1 within the patch's disc.
        shapes: The shift that the patch stands for, with a height of 1.
        size: (patches,) A number for its form and size, from 0 for single locations. It ascends.
    """

    members: sparse.csr_array
    shapes: sparse.csr_array
    size: np.ndarray

    @classmethod
    def of(cls, graph: sparse.csr_array) -> "Patches":
        """From ``adjacency``."""
        graph = graph.astype(np.float32)
        single = sparse.csr_array(sparse.identity(graph.shape[0], dtype=np.float32))
        average, members, shapes = sparse.csr_array(graph / graph.sum(axis=0)), [single], [single]
        for bumps in _bumps(graph):
            discs = (bumps >= 0.5).astype(np.float32)
            members += [discs, discs]
            shapes += [bumps, discs @ average]
        size = np.repeat(np.arange(len(members)), [own.shape[0] for own in members])
        return cls(sparse.vstack(members, "csr"), sparse.vstack(shapes, "csr"), size)

    @property
    def prior(self) -> np.ndarray:
        """(patches,) The sizes are equally likely, and so are the patches of one size."""
        return 1 / ((self.size[-1] + 1) * np.bincount(self.size)[self.size])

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
