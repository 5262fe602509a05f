"""A random intercept in each region apart, by restricted maximum likelihood (REML).

With the variance ratio ``r = tau^2 / sigma^2``, the mean of T visits has the variance
``sigma^2 (1 + T r) / T``. Profiling out the coefficients and sigma leaves the deviance

    sum_i log(1 + T_i r) + log det(X' inv(V) X) + (visits - coefficients) log(residual squares),

which is searched over ``log(1 + r)``, for all regions at once.
"""

from typing import NamedTuple

import numpy as np

from normfield.inference import inverse_root
from normfield.models.normative._data import Data

SITE_SD = 100.0
"""The prior SD of a site's offset, in noise SDs: so wide that the offsets are fixed effects."""

_LARGEST_RATIO = 1e7
_GRID = np.linspace(0, 1, 17)[:, None]
_ZOOMS = 4  # each narrows the search eightfold, and a parabola ends it


class Reml(NamedTuple):
    """Each region's estimates.

    Attributes:
        sigma, tau: (regions,) The SDs of the noise and of the intercepts.
        beta: (regions, coefficients)
        covariance: (regions, coefficients, coefficients) Theirs, over the noise variance.
    """

    sigma: np.ndarray
    tau: np.ndarray
    beta: np.ndarray
    covariance: np.ndarray


def reml(data: Data, indicators: int = 0) -> Reml:
    """Fit each region on the visits at which it was observed.

    With no repeated visit, all variance is counted as noise.

    Args:
        data: The reference. Cells may be missing.
        indicators: How many columns, at the end of x, are indicators with the prior ``SITE_SD``.
    """
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    ridge = np.diag((np.arange(data.x.shape[1])[::-1] < indicators) / SITE_SD**2)
    seen = ~np.isnan(data.y)
    whole = seen.all(axis=0)
    groups = [g for g in (np.flatnonzero(whole), *np.flatnonzero(~whole)[:, None]) if len(g)]
    parts = []
    for group in groups:
        rows = seen[:, group[0]]
        counts = np.bincount(owner[rows])
        parts.append(
            _complete(Data.of(data.x[rows], data.y[:, group][rows], counts[counts > 0]), ridge)
        )
    order = np.argsort(np.concatenate(groups))
    return Reml(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))


def _complete(data: Data, ridge: np.ndarray) -> Reml:
    (rows, width), regions = data.x.shape, data.y.shape[1]
    columns, sizes = np.hstack([data.x, data.y]), np.bincount(data.counts)
    means, visits = data.subject_means(columns), np.flatnonzero(sizes)
    within = _cross_products(columns - np.repeat(means, data.counts, axis=0), width)
    within[:width, :width] += ridge[..., None]
    within[-1, -1] += 1e-14 * np.square(data.y).sum(axis=0)  # keeps an exact fit positive definite
    between = [t * _cross_products(means[data.counts == t], width) for t in visits]
    strata = np.stack([within, *between], axis=-1).reshape(-1, regions, len(visits) + 1)
    strata, visits = strata.transpose(1, 0, 2).copy(), np.append(0, visits)
    freedom = rows - width + np.count_nonzero(ridge)

    def at(ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse root of the cross-product of [x, y], and log det V, at (values, regions)."""
        inflation = 1 + ratio.T[:, None] * visits[:, None]
        products = (strata @ (1 / inflation)).transpose(1, 2, 0)
        root = inverse_root(products.reshape(width + 1, width + 1, *ratio.shape))
        return root, (sizes[visits] @ np.log(inflation)).T

    low, high = np.zeros(regions), np.full(regions, np.log(_LARGEST_RATIO) * data.repeated)
    around, each = np.arange(-1, 2)[:, None], np.arange(regions)
    for _ in range(_ZOOMS):
        grid = low + (high - low) * _GRID
        root, log_det = at(np.expm1(grid))
        logs = np.log(np.einsum("ii...->i...", root))
        deviance = log_det - 2 * (logs[:-1].sum(axis=0) + freedom * logs[-1])
        best = deviance.argmin(axis=0).clip(1, len(_GRID) - 2) + around
        (low, middle, high), (left, centre, right) = grid[best, each], deviance[best, each]
    vertex = (left - right) / np.maximum(2 * (left + right - 2 * centre), 1e-12)
    ratio = np.expm1(middle + (high - low) / 2 * vertex.clip(-1, 1)).clip(0)
    root = at(ratio[None])[0][:, :, 0].transpose(2, 0, 1)
    # The last row of the root is (-beta, 1) over the root of the residual sum of squares.
    sigma, of_x = 1 / root[:, -1, -1] / np.sqrt(freedom), root[:, :-1, :-1]
    return Reml(sigma, sigma * np.sqrt(ratio), -root[:, -1, :-1] / root[:, -1, -1:], of_x.mT @ of_x)


def _cross_products(columns: np.ndarray, width: int) -> np.ndarray:
    """(width + 1, width + 1, regions) Of [x, one region], from the columns [x, all regions]."""
    x, y = columns[:, :width], columns[:, width:]
    products = np.empty((width + 1, width + 1, y.shape[1]))
    products[:-1, :-1] = (x.T @ x)[..., None]
    products[-1, :-1] = products[:-1, -1] = x.T @ y
    products[-1, -1] = np.einsum("nr,nr->r", y, y)
    return products
