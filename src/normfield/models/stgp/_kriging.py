"""Forecast each visit from the earlier ones: the exact Gaussian conditional of the fitted model.

A subject's residuals r from the mean have covariance C = Psi diag(lambda) Psi' + Sigma_epsilon,
where Psi is (cells, components). For the cells of a new visit, given the earlier ones,

    mean = C[new, past] C[past, past]^-1 r[past]
    covariance = C[new, new] - C[new, past] C[past, past]^-1 C[past, new]

The paper's equation 12 estimates the scores xi and then kriges what is left; this solves for both
together. C is never formed. Given xi, the blocks are independent, and one Cholesky factor a block,
whose leading rows are the earlier visits, gives every visit's kriging weights and its evidence
about xi.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from normfield.inference import alike
from normfield.models.stgp._components import Components
from normfield.models.stgp._local import LocalCovariance
from normfield.models.stgp._visits import Visits

_BATCH = 20_000_000  # Cells x components conditioned at once.


class Forecast(NamedTuple):
    """What each visit's earlier visits say about it.

    Attributes:
        mean: (visits, locations) The residual's conditional mean, and ``variance`` its variance.
        log_density: (visits,) Of the visit's observed cells, given the earlier ones.
        scores: (subjects, components) The mean of xi given all visits, and ``scores_sd`` its SD.
    """

    mean: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray
    scores: np.ndarray
    scores_sd: np.ndarray


class _Sums(NamedTuple):
    """What the blocks add up to, were xi zero. Leading axes are (subjects, visits).

    Attributes:
        loading: (.., locations, components) What is left of psi once kriging has had its share.
        gram: (.., 1 + components, 1 + components) Products of the whitened residual and psi.
        constant: The log normalising constant of each visit's cells.
    """

    mean: np.ndarray
    variance: np.ndarray
    loading: np.ndarray
    gram: np.ndarray
    constant: np.ndarray


def forecast(
    residual: np.ndarray, visits: Visits, components: Components, local: LocalCovariance
) -> Forecast:
    """Condition (visits, locations) residuals from the mean, which may hold NaN."""
    by_subject = (len(visits.counts), len(components.variances))
    shapes = (residual.shape, residual.shape, (len(residual),), by_subject, by_subject)
    whole = Forecast(*(np.empty(shape) for shape in shapes))
    for shared in visits.schedules():
        batches = 1 + shared.size * residual.shape[1] * (by_subject[1] + 1) // _BATCH
        for rows in np.array_split(shared, min(batches, len(shared))):
            part = _on_schedule(residual[rows], visits.time[rows[0]], components, local)
            who = visits.subject_index[rows[:, 0]]
            for array, at, values in zip(whole, (rows, rows, rows, who, who), part, strict=True):
                array[at] = values
    return whole


def population_sd(visits: Visits, components: Components, local: LocalCovariance) -> np.ndarray:
    """(visits, locations) The SD of eta + epsilon for a subject of whom nothing is known."""
    sd = np.empty((len(visits.time), len(local.sd)))
    for rows in visits.schedules():
        long_range = components.at(visits.time[rows[0]]) ** 2 @ components.variances
        sd[rows] = np.sqrt(long_range + local.sd**2)
    return sd


def _on_schedule(
    residual: np.ndarray, times: np.ndarray, components: Components, local: LocalCovariance
) -> Forecast:
    """The same for subjects who share their times, with (subjects, visits) for (visits,)."""
    psi = components.at(times)
    subjects, visits, count = *residual.shape[:2], psi.shape[2]
    sums = _Sums(
        np.empty(residual.shape),
        np.empty(residual.shape),
        np.empty((*residual.shape, count)),
        np.zeros((subjects, visits, 1 + count, 1 + count)),
        np.zeros((subjects, visits)),
    )
    for at in local.partition.positions:
        covariance = local.covariance(at, local.partition.geometry(at), times)
        cells = residual[..., at].reshape(subjects, -1)
        for who, seen in alike(cells):
            _add_block(sums, who, at, covariance, cells[who], psi[:, at], seen)
    return _integrate_scores(sums, components.variances)


def _add_block(
    sums: _Sums,
    who: np.ndarray,
    at: np.ndarray,
    covariance: np.ndarray,
    cells: np.ndarray,
    psi: np.ndarray,
    seen: np.ndarray,
) -> None:
    visits, size, count = psi.shape
    basis = psi.reshape(visits * size, count)
    factor = cholesky(covariance[np.ix_(seen, seen)], lower=True, check_finite=False)
    known = np.hstack([cells.T, basis, covariance[:, ~seen]])[seen]
    white = solve_triangular(factor, known, lower=True, check_finite=False)
    y, basis, unseen = np.hsplit(white, [len(who), len(who) + count])
    weights = np.empty((len(seen), len(factor)))  # Cov(each cell, the whitened observed cells).
    weights[seen], weights[~seen] = factor, unseen.T
    ends = np.r_[0, np.cumsum(seen.reshape(visits, size).sum(axis=1))]
    for j in range(visits):
        past, now = slice(ends[j]), slice(ends[j], ends[j + 1])
        target = slice(j * size, (j + 1) * size)
        w, cell = weights[target, past], (who[:, None], j, at)
        sums.mean[cell] = (w @ y[past]).T
        sums.variance[cell] = covariance.diagonal()[target] - (w**2).sum(axis=1)
        sums.loading[cell] = psi[j] - w @ basis[past]
        sums.gram[who, j, 0, 0] += (y[now] ** 2).sum(axis=0)
        sums.gram[who, j, 0, 1:] += y[now].T @ basis[now]
        sums.gram[who, j, 1:, 1:] += basis[now].T @ basis[now]
        sums.constant[who, j] -= np.log(np.sqrt(2 * np.pi) * factor.diagonal()[now]).sum()


def _integrate_scores(sums: _Sums, variances: np.ndarray) -> Forecast:
    # Along the second axis, entry j holds the first j visits: none, one, ..., all.
    gram = np.cumsum(np.concatenate([np.zeros_like(sums.gram[:, :1]), sums.gram], axis=1), axis=1)
    precision, information = gram[..., 1:, 1:] + np.diag(1 / variances), gram[..., 0, 1:]
    score_covariance = np.linalg.inv(precision)
    scores = (score_covariance @ information[..., None])[..., 0]
    deviance = (
        gram[..., 0, 0] - (scores * information).sum(axis=2) + np.linalg.slogdet(precision)[1]
    )
    return Forecast(
        sums.mean + (sums.loading @ scores[:, :-1, :, None])[..., 0],
        sums.variance
        + np.einsum("sjdl,sjdl->sjd", sums.loading @ score_covariance[:, :-1], sums.loading),
        sums.constant - 0.5 * np.diff(deviance, axis=1),
        scores[:, -1],
        np.sqrt(score_covariance[:, -1].diagonal(axis1=1, axis2=2)),
    )
