"""In the diagonal basis the model is one weighted regression for each component."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._covariance import Array, Basis
from normfield.models.normative._strata import Rows


class Solution(NamedTuple):
    """The coefficients' posterior under a flat prior, and the rows' marginal likelihood.

    Attributes:
        mean: (components, coefficients)
        covariance: (components, coefficients, coefficients)
        precision, residual: (rows, components) Of each row, in each component.
    """

    mean: Array
    covariance: Array
    precision: Array
    residual: Array
    log_likelihood: Array


def outer_rows(x: Array, other: Array = None) -> Array:
    """(..., p * p) Each row's outer product with that of ``other``, or with itself, flattened."""
    products = x[..., :, None] * (x if other is None else other)[..., None, :]
    return products.reshape(*products.shape[:-2], x.shape[-1] ** 2)


def _inverse(matrices: Array) -> tuple[Array, Array]:
    return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]


def solve(
    basis: Basis,
    rows: Rows,
    xp: Any = np,
    inverse: Callable[[Array], tuple[Array, Array]] = _inverse,
) -> Solution:
    """Integrate the coefficients out. A Gaussian prior on them enters as further rows.

    ``inverse`` gives the inverses and log determinants of a stack of matrices.
    """
    width, regions = rows.x.shape[1], len(basis.lasting)
    variance = rows.lasting[:, None] * basis.lasting + rows.noise[:, None]
    precision, z = 1 / variance, rows.y @ basis.forward
    m = len(rows.x)
    information = (precision[:m].T @ outer_rows(rows.x)).reshape(regions, width, width)
    covariance, log_det = inverse(information)
    mean = (covariance * ((precision[:m] * z[:m]).T @ rows.x)[:, None, :]).sum(axis=2)
    residual = xp.concatenate([z[:m] - rows.x @ mean.T, z[m:]])
    deviance = (
        (rows.weight.sum() - width) * (basis.log_det + regions * np.log(2 * np.pi))
        + (rows.weight[:, None] * xp.log(variance) + precision * residual**2).sum()
        + log_det.sum()
    )
    return Solution(mean, covariance, precision, residual, -deviance / 2)


def gradient(
    noise: Array, basis: Basis, rows: Rows, fit: Solution, xp: Any = np
) -> tuple[Array, Array, Rows]:
    """Of the log likelihood by K, by N and by the rows; by y, only where a row has an x.

    This is Fisher's identity: the gradient at known coefficients, averaged over their posterior.
    """
    score, m = fit.precision * fit.residual, len(rows.x)
    flat = fit.covariance.reshape(len(fit.mean), -1)
    leverage = xp.concatenate([outer_rows(rows.x) @ flat.T, xp.zeros_like(score[m:])])
    trace = fit.precision * (fit.precision * leverage - rows.weight[:, None])
    by_variance = (score**2 + trace) / 2

    def by_matrix(share: Array) -> Array:
        rotated = (score.T * share) @ score + xp.diag(share @ trace)
        return basis.forward @ rotated @ basis.forward.T / 2

    by_noise = by_matrix(rows.noise) if xp.ndim(noise) else (rows.noise @ by_variance).sum() / noise
    spread = (fit.precision[:m] @ flat).reshape(*rows.x.shape, -1)
    by_rows = Rows(
        x=score[:m] @ fit.mean - (spread * rows.x[:, None, :]).sum(axis=2),
        y=-score[:m] @ basis.forward.T,
        lasting=by_variance @ basis.lasting,
        noise=by_variance.sum(axis=1),
        weight=xp.zeros_like(rows.weight),
    )
    return by_matrix(rows.lasting), by_noise, by_rows


def split_visits(
    columns: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each row less its subject's mean; the numbers of visits; the subjects' means for each."""
    means = np.add.reduceat(columns, np.cumsum(counts) - counts) / counts[:, None]
    visits = np.flatnonzero(np.bincount(counts))
    return columns - np.repeat(means, counts, axis=0), visits, [means[counts == t] for t in visits]


def pivots(products: np.ndarray) -> np.ndarray:
    """(size, ...) The pivots of symmetric matrices (size, size, ...), which are overwritten.

    For the cross-products of [x, y], the last is the residual sum of squares, and the others
    multiply to the determinant of x'x. For thousands of tiny matrices this beats LAPACK.
    """
    for k in range(len(products) - 1):
        products[k + 1 :, k + 1 :] -= products[k + 1 :, k, None] * (
            products[k, k + 1 :] / products[k, k]
        )
    return np.einsum("ii...->i...", products)
