"""Inverses of many small positive definite matrices."""

import numpy as np

from normfield.inference import stacked_inverse_root


def inverse(matrices: np.ndarray, *, overwrite: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The inverses of (..., K, K) positive definite matrices, and their own log determinants."""
    roots = stacked_inverse_root(matrices, overwrite=overwrite)
    # Given one array twice, NumPy takes a routine that is half as fast at these sizes.
    return roots.mT @ roots.copy(), -2 * np.log(diagonal(roots)).sum(axis=-1)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """(..., K) A writable view of the diagonals of (..., K, K)."""
    return np.einsum("...kk->...k", matrices)


def plus_diagonal(matrix: np.ndarray, diagonals: np.ndarray) -> np.ndarray:
    """(n, K, K) One matrix, plus each of (n, K) diagonals in turn."""
    total = np.repeat(matrix[None], len(diagonals), axis=0)
    diagonal(total)[:] += diagonals
    return total


def semidefinite(matrices: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrices to (..., K, K) symmetric ones."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
