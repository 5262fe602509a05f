"""A random intercept in each region apart, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np

from normfield.models.normative._covariance import Car
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point, basis_at

_SITE_SD = 100.0  # in noise SDs: so wide that site offsets are fixed effects
_GRID = np.linspace(0, 1, 9)
_ZOOMS = 9  # each narrows the intraclass correlation fourfold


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
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    counts = np.diff(starts, append=len(owner))
    means = np.add.reduceat(np.hstack([x, y]), starts) / counts[:, None]
    within = _cross_products(np.hstack([x, y]) - np.repeat(means, counts, axis=0), width)
    within[:, :width, :width] += ridge
    visits, subjects = np.unique(counts, return_counts=True)
    between = np.stack([t * _cross_products(means[counts == t], width) for t in visits], axis=1)
    freedom = len(y) - width + np.count_nonzero(ridge)

    def at(ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inflation = 1 + ratio[..., None] * visits
        summed = (1 / inflation) @ between.reshape(regions, len(visits), -1)
        products = within[:, None] + summed.reshape(*ratio.shape, width + 1, width + 1)
        logs = 2 * np.log(np.diagonal(np.linalg.cholesky(products), axis1=2, axis2=3))
        return products, np.log(inflation) @ subjects + logs[..., :-1].sum(axis=2) + freedom * logs[
            ..., -1
        ]

    low, high = np.zeros(regions), np.full(regions, (1 - 1e-7) * (visits.max() > 1))
    for _ in range(_ZOOMS):
        grid = low[:, None] + np.outer(high - low, _GRID)
        best = at(grid / (1 - grid))[1].argmin(axis=1)
        low, share, high = (
            grid[np.arange(regions), np.clip(best + k, 0, len(_GRID) - 1)] for k in (-1, 0, 1)
        )
    ratio = share / (1 - share)
    products = at(ratio[:, None])[0][:, 0]
    covariance = np.linalg.inv(products[:, :-1, :-1])
    beta = (covariance @ products[:, :-1, -1:])[..., 0]
    variance = (products[:, -1, -1] - (beta * products[:, -1, :-1]).sum(axis=1)) / freedom
    return Reml(np.sqrt(variance), np.sqrt(variance * ratio), beta, covariance)


def _cross_products(columns: np.ndarray, width: int) -> np.ndarray:
    """(regions, width + 1, width + 1) Of [x, one region], from the columns [x, all regions]."""
    x, y = columns[:, :width], columns[:, width:]
    products = np.empty((y.shape[1], width + 1, width + 1))
    products[:, :-1, :-1] = x.T @ x
    products[:, -1, :-1] = products[:, :-1, -1] = y.T @ x
    products[:, -1, -1] = np.square(y).sum(axis=0)
    return products
