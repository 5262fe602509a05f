"""Inverses of many small positive definite matrices."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Upper triangular U such that U U' inverts each of (..., K, K) positive definite matrices.

    At these sizes, a loop over LAPACK takes half the time of ``numpy.linalg.inv``. It is U' that
    is contiguous, because NumPy's products are slower if their second factor is transposed.
    """
    # Transposed, each matrix is in Fortran order, so LAPACK works on it in place.
    roots = np.array(matrices, order="C").mT
    for root in roots.reshape(-1, *roots.shape[-2:]):
        if dpotrf(root, 0, 1, 1)[1] or dtrtri(root, 0, 0, 1)[1]:
            raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return roots


def inverse(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses of (..., K, K) positive definite matrices, and their own log determinants."""
    roots = inverse_root(matrices)
    return roots @ roots.mT.copy(), -2 * np.log(diagonal(roots)).sum(axis=-1)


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
