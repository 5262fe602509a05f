"""Gaussian elimination of many small positive definite matrices at once."""

from typing import Any

import numpy as np

_SMALL = 20  # rows; a loop over the pivots is 40 times quicker than LAPACK at 3, and 1.5 at 20


def inverse_root(matrices: Any, xp: Any = np) -> Any:
    """The inverse W of each matrix's lower Cholesky factor, so that ``inv(M) = W'W``.

    W whitens: if z has the covariance M, then entry t of ``W z`` is the standardised error of
    forecasting z[t] from the entries before it, and ``W[t, t] ** -2`` is that error's variance
    (the pivot). The pivots multiply to the determinant of M.

    Args:
        matrices: (size, size, ...) The matrices' own axes come first, as they do in the result.
        xp: NumPy or ``jax.numpy``.

    Example:
        >>> inverse_root(np.array([[4.0, 2.0], [2.0, 2.0]]))
        array([[ 0.5,  0. ],
               [-0.5,  1. ]])
    """
    if xp is not np or len(matrices) > _SMALL:
        roots = xp.linalg.cholesky(xp.moveaxis(matrices, (0, 1), (-2, -1)))
        return xp.moveaxis(inverse_lower(roots, xp), (-2, -1), (0, 1))
    rows = np.array(matrices, order="C")
    for k, row in enumerate(rows[:-1]):
        # Each eliminated column is free to hold a column of the inverse.
        precision, below = 1 / row[k], rows[k + 1 :]
        gain = below[:, k] * precision
        row[k], below[:, k] = 1, 0
        below -= gain[:, None] * row
        row[: k + 1] *= np.sqrt(precision)
        row[k + 1 :] = 0
    pivot, rows[-1, -1] = np.array(rows[-1, -1]), 1
    rows[-1] /= np.sqrt(pivot)
    return rows


def inverse_lower(roots: Any, xp: Any = np) -> Any:
    """The inverses of (..., size, size) lower triangular matrices.

    NumPy's own inverse does not see that a matrix is triangular, and does six times the work.
    """
    if xp is not np or roots.shape[-1] <= _SMALL:
        return xp.linalg.inv(roots)
    from scipy.linalg.lapack import dtrtri

    flat = roots.reshape(-1, *roots.shape[-2:])
    return np.array([dtrtri(root.T)[0].T for root in flat]).reshape(roots.shape)
