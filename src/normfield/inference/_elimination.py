"""Inverse Cholesky factors of many small positive definite matrices at once.

The inverse W of a matrix M's lower Cholesky factor has ``inv(M) = W'W``, and it whitens. If z has
the covariance M, then entry t of ``W z`` is the standardised error of forecasting z[t] from the
entries before it, and ``W[t, t] ** -2`` is that error's variance (the pivot). The pivots multiply
to the determinant of M.
"""

from typing import Any

import numpy as np

_SMALL = 20  # rows; a loop over the pivots is 40 times quicker than LAPACK at 3, and 1.5 at 20
_UNDIVIDED = 26  # rows; halving a matrix of 50 takes two thirds of LAPACK's time for the whole


def inverse_root(matrices: Any, xp: Any = np) -> Any:
    """W for (size, size, ...) matrices, whose own axes come first, as they do in the result.

    Example:
        >>> inverse_root(np.array([[4.0, 2.0], [2.0, 2.0]]))
        array([[ 0.5,  0. ],
               [-0.5,  1. ]])
    """
    if xp is not np or len(matrices) > _SMALL:
        roots = stacked_inverse_root(xp.moveaxis(matrices, (0, 1), (-2, -1)), xp)
        return xp.moveaxis(roots, (-2, -1), (0, 1))
    rows = np.array(matrices, order="C")
    # A finished row holds W up to the diagonal, and the factor's transpose beyond it until used.
    for k, row in enumerate(rows):
        if k:
            row[:k], above = 0, rows[:k]
            row -= np.einsum("i...,ij...->j...", above[:, k], above)
            above[:, k] = 0
        scale, row[k] = 1 / np.sqrt(row[k]), 1
        row *= scale
    return rows


def stacked_inverse_root(matrices: Any, xp: Any = np, *, overwrite: bool = False) -> Any:
    """W for (..., size, size) matrices.

    Args:
        matrices: If one is not positive definite, NumPy's ``LinAlgError`` is raised.
        xp: NumPy or ``jax.numpy``.
        overwrite: Whether the result may take the place of ``matrices``, which must be doubles.
    """
    if xp is not np:
        return xp.linalg.inv(xp.linalg.cholesky(matrices))
    return _in_place(matrices if overwrite else np.array(matrices, float, order="C"))


def _in_place(matrices: np.ndarray) -> np.ndarray:
    """By halves, since BLAS multiplies small matrices far faster than LAPACK factors them."""
    size = matrices.shape[-1]
    if size <= _UNDIVIDED:
        matrices[:] = roots = _by_lapack(np.ascontiguousarray(matrices))
        return roots
    top, bottom = slice(size // 2), slice(size // 2, None)
    first = _in_place(matrices[..., top, top])
    cross = first @ matrices[..., top, bottom]
    negative = -cross.mT
    matrices[..., bottom, bottom] += negative @ cross
    second = _in_place(matrices[..., bottom, bottom])
    np.matmul(second, negative @ first, out=matrices[..., bottom, top])
    matrices[..., top, bottom] = 0
    return matrices


def _by_lapack(matrices: np.ndarray) -> np.ndarray:
    """NumPy's own inverse does not see that a matrix is triangular, and does six times the work."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    # Transposed, each matrix is in Fortran order, so LAPACK works on it in place.
    for upper in matrices.reshape(-1, *matrices.shape[-2:]).mT:
        if dpotrf(upper, 0, 1, 1)[1] or dtrtri(upper, 0, 0, 1)[1]:
            raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return matrices
