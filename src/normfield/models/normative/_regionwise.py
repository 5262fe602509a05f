"""A random intercept in each region apart, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np

from normfield.models.normative._covariance import Car
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._regression import pivots, split_visits

_SITE_SD = 100.0  # in noise SDs: so wide that site offsets are fixed effects
_GRID = np.linspace(0, 1, 17)[:, None]
_ZOOMS = 6  # each narrows the intraclass correlation eightfold


class Reml(NamedTuple):
    """Each region's estimates. ``covariance`` is the coefficients', over the noise variance."""

    sigma: np.ndarray
    tau: np.ndarray
    beta: np.ndarray
    covariance: np.ndarray


def fit_regionwise(data: Data, car: Car, sites: int) -> Point:
    """Each region is fitted on the visits at which it was observed."""
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    ridge = np.diag((np.arange(data.x.shape[1])[::-1] < sites) / _SITE_SD**2)
    seen = ~np.isnan(data.y)
    whole = seen.all(axis=0)
    groups = [g for g in (np.flatnonzero(whole), *np.flatnonzero(~whole)[:, None]) if len(g)]
    parts = []
    for group in groups:
        rows = seen[:, group[0]]
        parts.append(reml(data.x[rows], data.y[:, group][rows], owner[rows], ridge))
    order = np.argsort(np.concatenate(groups))
    fit = Reml(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))
    p = {
        "sigma": np.array(1.0),
        "noise_scale": fit.sigma,
        "tau_u": np.array(1.0),
        "map_scale": fit.tau,
    }
    if sites:
        p |= {"site_scale": np.ones(sites), "sigma_site": np.array(_SITE_SD)}
    return Point(p, basis_at(p, car, regionwise=True), fit.beta.T, fit.covariance)


def reml(x: np.ndarray, y: np.ndarray, owner: np.ndarray, ridge: np.ndarray | float = 0.0) -> Reml:
    """Fit every column of the complete ``y``, searching each one's profile likelihood.

    ``owner`` gives each row's subject; a subject's rows are adjacent. ``ridge`` is a prior
    precision on the coefficients. With no repeated visit, all variance is counted as noise.
    """
    width, regions = x.shape[1], y.shape[1]
    counts = np.bincount(owner)
    contrasts, visits, means = split_visits(np.hstack([x, y]), counts[counts > 0])
    within = _cross_products(contrasts, width)
    within[:width, :width] += np.atleast_2d(ridge)[..., None]
    between = [t * _cross_products(rows, width) for t, rows in zip(visits, means, strict=True)]
    kinds = np.stack([within, *between], axis=-1).reshape(-1, regions, len(visits) + 1)
    kinds, visits = kinds.transpose(1, 0, 2).copy(), np.append(0, visits)[:, None]
    sizes = np.array([0.0, *map(len, means)])
    freedom = len(y) - width + np.count_nonzero(ridge)

    def at(ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cross-products and the covariance's log determinant, for (values, regions)."""
        inflation = 1 + ratio.T[:, None] * visits
        products = (kinds @ (1 / inflation)).transpose(1, 2, 0).copy()
        return products.reshape(width + 1, width + 1, *ratio.shape), (sizes @ np.log(inflation)).T

    low, high = np.zeros(regions), np.full(regions, (1 - 1e-7) * (visits.max() > 1))
    around, each = np.arange(-1, 2)[:, None], np.arange(regions)
    for _ in range(_ZOOMS):
        grid = low + (high - low) * _GRID
        products, log_det = at(grid / (1 - grid))
        with np.errstate(all="ignore"):
            logs = np.log(pivots(products))
        best = (log_det + logs[:-1].sum(axis=0) + freedom * logs[-1]).argmin(axis=0)
        low, share, high = grid[(best + around).clip(0, len(_GRID) - 1), each]
    ratio = share / (1 - share)
    products = at(ratio[None])[0][:, :, 0].transpose(2, 0, 1)
    covariance = np.linalg.inv(products[:, :-1, :-1])
    beta = (covariance @ products[:, :-1, -1:])[..., 0]
    variance = (products[:, -1, -1] - (beta * products[:, -1, :-1]).sum(axis=1)) / freedom
    return Reml(np.sqrt(variance), np.sqrt(variance * ratio), beta, covariance)


def _cross_products(columns: np.ndarray, width: int) -> np.ndarray:
    """(width + 1, width + 1, regions) Of [x, one region], from the columns [x, all regions]."""
    x, y = columns[:, :width], columns[:, width:]
    products = np.empty((width + 1, width + 1, y.shape[1]))
    products[:-1, :-1] = (x.T @ x)[..., None]
    products[-1, :-1] = products[:-1, -1] = x.T @ y
    products[-1, -1] = np.einsum("nr,nr->r", y, y)
    return products
