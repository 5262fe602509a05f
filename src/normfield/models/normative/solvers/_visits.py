"""Products over the visits, of arrays that end in (points, components, subjects).

Where a matrix is the same for all subjects, its last axis has length 1. The product then goes to
BLAS, which is 5 to 10 times quicker than ``einsum``.
"""

import numpy as np

_FEW_VISITS = 8  # beyond which all pairs of visits take too much memory


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """(visits, ...) The diagonal of (visits, visits, ...)."""
    return np.einsum("tt...->t...", matrix)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """(targets, ...) The product of (targets, visits, ...) and (visits, ...)."""
    if matrix.shape[-1] > 1:
        return np.einsum("qt...,t...->q...", matrix, vector)
    shared = np.ascontiguousarray(matrix[..., 0].transpose(2, 3, 0, 1))
    product = np.empty((len(matrix), *vector.shape[1:]))
    np.matmul(shared, vector.transpose(1, 2, 0, 3), out=product.transpose(1, 2, 0, 3))
    return product


def quadratic(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """(targets, ...) ``v'M v`` for each of (targets, visits, ...), with M (visits, visits, ...)."""
    if vectors.shape[-1] > 1 or len(matrix) > _FEW_VISITS:
        return np.array([np.einsum("t...,t...->...", v, times(matrix, v)) for v in vectors])
    pairs = (vectors[:, None] * vectors[:, :, None]).reshape(len(vectors), -1, *vectors.shape[2:])
    return times(pairs, matrix.reshape(-1, *matrix.shape[2:]))
