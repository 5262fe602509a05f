"""Least squares, for what must be settled before the margins are fitted."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from normfield.models.normative.margins._averages import averages
from normfield.models.normative.margins._link import Link, candidates
from normfield.models.normative.margins._rows import Rows, helmert

_SITE_RIDGE = 0.05  # in visits; it keeps the intercept identified
_CLEAR_GAIN, _GAIN_A_VISIT = 3.0, 0.005  # in log likelihood, before a link replaces the identity
_FILLING_ROUNDS, _ROBUST_ROUNDS = 3, 6
_SAMPLED = 300  # regions from which their mean correlation is judged
_CELLS = 300_000  # in one pass
_QUARTILE = ndtri(0.75)


class LeastSquares:
    """One regression on the covariates and the sites, for every region at once."""

    def __init__(self, rows: Rows, ridge: float = _SITE_RIDGE) -> None:
        self.x = np.hstack([rows.x, rows.site[:, None] == np.arange(rows.sites)])
        prior = np.where(np.arange(self.x.shape[1]) < rows.x.shape[1], 1e-9, ridge)
        self.inverse = np.linalg.inv(self.x.T @ self.x + np.diag(prior))

    def coefficients(self, y: np.ndarray) -> np.ndarray:
        """(columns, regions) Missing cells are filled with their fitted values, in turns."""
        missing, mean = np.isnan(y), np.nanmean(y, axis=0)
        filled = np.where(missing, 0, y - mean)
        beta = self.inverse @ (self.x.T @ filled)
        for _ in range(_FILLING_ROUNDS * missing.any()):
            beta = self.inverse @ (self.x.T @ np.where(missing, self.x @ beta, filled))
        beta[0] += mean
        return beta

    def residuals(self, y: np.ndarray) -> np.ndarray:
        """(visits, regions)"""
        return y - self.x @ self.coefficients(y)

    def robust_scores(self, y: np.ndarray) -> np.ndarray:
        """Residuals in robust SDs, from a fit to values that are drawn in to 2 such SDs."""
        step = max(_CELLS // len(y), _SAMPLED)
        if y.shape[1] > step:
            runs = range(0, y.shape[1], step)
            return np.hstack([self.robust_scores(y[:, k : k + step]) for k in runs])
        centre = median(y)
        reach = 20 * median(np.abs(y - centre))
        drawn_in = np.where(reach > 0, np.clip(y, centre - reach, centre + reach), y)
        for _ in range(_ROBUST_ROUNDS):
            fitted = self.x @ self.coefficients(drawn_in)
            sd = median(np.abs(y - fitted)) / _QUARTILE
            drawn_in = np.clip(y, fitted - 2 * sd, fitted + 2 * sd)
        return (y - fitted) / np.where(sd > 0, sd, np.inf)


def median(values: np.ndarray) -> np.ndarray:
    """The median of each column's observed cells; quicker than NumPy's where some are missing."""
    ranked, count = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    middle = np.array([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(ranked, np.minimum(middle, len(values) - 1), axis=0).mean(axis=0)


def choose_link(
    y: np.ndarray,
    rows: Rows,
    *,
    gaussian: bool,
    one_unit: bool,
    graph: sparse.csr_array | None = None,
) -> Link:
    """For each region the link under which a normal regression fits clearly best.

    Regions are then centred, and scaled by their residual SD: with ``one_unit``, all by the same.
    Given a ``graph`` of neighbours, a link's fit is averaged over a wide neighbourhood.
    """
    regression, subjects = LeastSquares(rows), rows.subject[-1] + 1
    links, fits = [], []
    for link in candidates(y, gaussian=gaussian):
        t, log_slope = link.forward(y)
        sd = np.sqrt(np.nanmean(regression.residuals(t) ** 2, axis=0))
        links.append(replace(link, centre=np.nanmean(t, axis=0), scale=sd))
        fits.append(np.nanmean(log_slope + 0 * y, axis=0) - np.log(np.maximum(sd, 1e-300)))
    if graph is not None:
        fits = list(list(averages(np.column_stack(fits), graph))[-1].T)
    fits[0] = fits[0] + max(_CLEAR_GAIN / subjects, _GAIN_A_VISIT)
    best = np.argmax(fits, axis=0) * (not one_unit)
    link = Link(*(np.choose(best, [getattr(k, f.name) for k in links]) for f in fields(Link)))
    return replace(link, scale=0 * link.scale + np.median(link.scale)) if one_unit else link


class Repeats(NamedTuple):
    """What repeated visits do to the information in the data.

    With an intraclass correlation c, the precision of a subject's T Gaussian visits is that of
    independent visits of weight 1 / (1 + (T - 1) c), plus a term in the contrasts between visits.
    That term informs the location's coefficients only, so changes cannot bend a margin's shape.

    Attributes:
        weight: (visits, regions) 0 for a missing cell.
        xx: (regions, terms, terms) The contrasts' information.
        xy: (regions, terms) Their score at coefficients of 0.
    """

    weight: np.ndarray
    xx: np.ndarray
    xy: np.ndarray

    @classmethod
    def of(cls, t: np.ndarray, residuals: np.ndarray, rows: Rows) -> "Repeats":
        """From linked values and their least-squares residuals."""
        seen, terms = ~np.isnan(t), rows.x.shape[1]
        x, change = helmert(rows.x, rows.spells), helmert(residuals, rows.spells)
        known, total = ~np.isnan(change), np.nansum(residuals**2, axis=0)
        total = np.where(total > 0, total / np.maximum(seen.sum(axis=0), 1), 1)
        change = np.where(known, change, 0)
        share = (change**2).sum(axis=0) / total
        pooled = (share.sum() + 0.3) / (known.sum() + 1)
        share = np.clip((share + 2 * pooled) / (known.sum(axis=0) + 2), 1e-4, 1)
        visits = np.add.reduceat(seen, np.flatnonzero(rows.spells == 0), dtype=np.int16)
        visits = visits[np.cumsum(rows.spells == 0) - 1]
        weight = seen / (1 + np.maximum(visits - 1, 0) * (1 - share))
        precision = (1 / share - weight[rows.spells > 0]) / total
        precision *= known & (change**2 < 16 * share * total)
        xx = precision.T @ (x[:, :, None] * x[:, None]).reshape(len(x), terms**2)
        xy = (precision * np.nan_to_num(helmert(t, rows.spells))).T @ x
        return cls(weight, xx.reshape(-1, terms, terms), xy)


def redundancy(residuals: np.ndarray, rows: Rows) -> np.ndarray:
    """(4,) How many regions tell as much as one independent region would about an effect that
    all share: on the location, the spread, the skew and the tail."""
    regions = residuals.shape[1]
    if regions == 1:
        return np.ones(4)
    sample = np.nan_to_num(residuals[:, :: -(-regions // _SAMPLED)])
    sample = np.add.reduceat(sample, np.flatnonzero(np.diff(rows.subject, prepend=-1)))
    unit = sample / np.linalg.norm(sample, axis=0)
    r = (unit.T @ unit)[np.triu_indices(unit.shape[1], 1)]
    chance = np.array([0, 1 / len(sample), 0, 0])
    return 1 + (regions - 1) * np.maximum([(r**k).mean() for k in (1, 2, 3, 4)] - chance, 0)
