"""The neighbours of a surface's locations, given or learnt, and their sparse matrix."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from normfield.space import Space

_MOST_SUBJECTS = 400  # from whom neighbours are learnt
_NEAREST = 8
_BEYOND_CHANCE = 4.5  # standard errors of a correlation
_WIDE_PATTERNS = 5  # principal components, which correlate locations that are not neighbours
_LONGEST_RUN = 35_000  # locations that are compared with each other
_CELLS = 4_000_000


def adjacency(edges: np.ndarray, locations: int) -> sparse.csr_array:
    """(locations, locations) 1 between neighbours and on the diagonal, from (edges, 2) pairs."""
    own = np.arange(locations)
    ends = np.concatenate([edges, edges[:, ::-1], np.column_stack([own, own])]).astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (locations, locations))
    return matrix.sign()


def graph_of(space: Space, residuals: np.ndarray) -> np.ndarray:
    """(edges, 2) For a space with no mesh, the pairs that are among each other's most correlated.

    Args:
        space: The locations. Each of an image's structures is searched apart, and a long one in
            runs, which keeps the cost linear.
        residuals: (subjects, locations) One visit of each subject, less its expected value.
    """
    x = np.nan_to_num(residuals[:: -(-len(residuals) // _MOST_SUBJECTS)]).astype(np.float32)
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-30)
    wide = np.linalg.eigh(x @ x.T)[1][:, len(x) - min(_WIDE_PATTERNS, len(x) // 10) :]
    x -= wide @ (wide.T @ x)
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-30)
    bounds = {0, len(space)}
    if space.grid is not None:
        ends = np.cumsum([size for _, size in space.grid.structures])
        bounds |= set(np.searchsorted(space.grid.index, ends).tolist())
    least = np.tanh(_BEYOND_CHANCE / np.sqrt(max(len(x) - wide.shape[1] - 3, 1)))
    edges = [
        run[_mutually_nearest(x[:, run], least)]
        for start, stop in pairwise(sorted(bounds))
        for run in np.array_split(np.arange(start, stop), -(-(stop - start) // _LONGEST_RUN))
    ]
    return np.concatenate(edges)


def _mutually_nearest(x: np.ndarray, least: float) -> np.ndarray:
    """(edges, 2) Among columns of unit length, with a correlation above ``least``."""
    size, pairs = x.shape[1], []
    kept, step = min(_NEAREST + 1, size), _CELLS // size + 1
    for start in range(0, size, step):
        r = x[:, start : start + step].T @ x
        nearest = np.argpartition(r, -kept, axis=1)[:, -kept:]
        row, rank = np.nonzero(np.take_along_axis(r, nearest, axis=1) > least)
        pairs.append(np.column_stack([start + row, nearest[row, rank]]))
    edges, times = np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0, return_counts=True)
    return edges[times == 2]
