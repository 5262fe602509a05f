"""Restricted maximum likelihood (REML) for one cluster's covariance: the paper's equation 11.

With e_i the (cells,) residuals of one subject in one block, S_i = variance R_i(theta) their
covariance, and m the generalised least-squares estimate of a constant mean,

    -2 L = sum_i log|S_i| + log sum_i 1' S_i^-1 1 + sum_i (e_i - m 1)' S_i^-1 (e_i - m 1)

The variance is profiled out, and L-BFGS-B searches over theta.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import approx_fprime, minimize

from normfield.models.stgp._kernels import Block, Kernel

_STEP = 1e-7


class LikelihoodTerm(NamedTuple):
    """The residuals in one block of all subjects who share their times and missing cells.

    Attributes:
        place: (cells, cells) Each pair's place in the kernel's table for ``lags``.
        y: (cells, subjects) Residuals, over their locations' scales.
        constant: (cells,) The constant regressor, over the same scales.
    """

    block: Block
    lags: np.ndarray
    place: np.ndarray
    y: np.ndarray
    constant: np.ndarray


@dataclass(frozen=True)
class RemlEstimate:
    """A cluster's parameters, their standard errors (NaN at a bound) and its variance."""

    theta: np.ndarray
    error: np.ndarray
    variance: float
    converged: bool


class Deviance(NamedTuple):
    """Minus twice the restricted log likelihood, less its constant, at the best ``variance``."""

    deviance: float
    gradient: np.ndarray
    variance: float


def restricted_deviance(
    kernel: Kernel, theta: np.ndarray, terms: Sequence[LikelihoodTerm]
) -> Deviance:
    """Profile out the variance, integrate out the mean, and differentiate in ``theta``."""
    tables = [kernel.table(theta, term.block, term.lags) for term in terms]
    inverses, log_det, moments = [], 0.0, np.zeros(3)
    for term, table in zip(terms, tables, strict=True):
        inverse, own_log_det = _invert(table.take(term.place))
        v, subjects = inverse @ term.constant, term.y.shape[1]
        moments += (
            np.vdot(term.y, inverse @ term.y),
            (v @ term.y).sum(),
            subjects * v @ term.constant,
        )
        log_det += subjects * own_log_det
        inverses.append(inverse)
    yy, y1, information = moments
    freedom = sum(term.y.size for term in terms) - 1
    mean, variance = y1 / information, max((yy - y1**2 / information) / freedom, 1e-12)
    gradient = np.zeros(len(theta))
    for term, table, inverse in zip(terms, tables, inverses, strict=True):
        subjects = term.y.shape[1]
        centred = (term.y - mean * term.constant[:, None]) / np.sqrt(variance)
        a = inverse @ np.column_stack([centred, term.constant * np.sqrt(subjects / information)])
        by_matrix = subjects * inverse - a @ a.T
        by_table = np.bincount(term.place.ravel(), by_matrix.ravel(), table.size)
        gradient += _table_slopes(kernel, theta, term, table) @ by_table
    deviance = freedom * np.log(variance) + log_det + np.log(information)
    return Deviance(deviance, gradient, variance)


def estimate(
    kernel: Kernel, terms: Sequence[LikelihoodTerm], units: dict[str, float]
) -> RemlEstimate:
    """Maximise the restricted likelihood. ``units`` gives the size of each ``Parameter.unit``."""
    unit = np.array([units.get(p.unit, 1.0) for p in kernel.parameters])
    logged = np.array([p.unit != "" or p.name == "nugget" for p in kernel.parameters])
    start, low, high = np.array([(p.start, p.low, p.high) for p in kernel.parameters]).T.copy()
    for limit in (start, low, high):
        limit[logged] = np.log(limit[logged])
    cells = sum(term.y.size for term in terms)

    def natural(x: np.ndarray) -> np.ndarray:
        return np.where(logged, np.exp(x), x) * unit

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        theta = natural(x)
        value = restricted_deviance(kernel, theta, terms)
        return value.deviance / cells, value.gradient * np.where(logged, theta, 1) / cells

    bounds = np.column_stack([low, high])
    options = {"maxiter": 100, "ftol": 1e-6, "gtol": 1e-4, "maxcor": 20}
    optimum = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    free = (optimum.x > low + 1e-3) & (optimum.x < high - 1e-3)
    curvature = approx_fprime(
        optimum.x, lambda x: objective(x)[1], np.where(optimum.x < high - 1e-3, 1e-4, -1e-4)
    )
    theta = natural(optimum.x)
    error = _errors(curvature * cells / 2, free) * np.where(logged, theta, 1)
    return RemlEstimate(
        theta, error, restricted_deviance(kernel, theta, terms).variance, optimum.status != 1
    )


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix, which is overwritten."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("A local covariance is not positive definite.")
    log_det = 2 * np.log(factor.diagonal()).sum()
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, log_det


def _table_slopes(
    kernel: Kernel, theta: np.ndarray, term: LikelihoodTerm, table: np.ndarray
) -> np.ndarray:
    """(parameters, table size) Forward differences: the table is small and well conditioned."""
    steps = _STEP * np.where(theta > 0, theta, 1)
    moved = [kernel.table(at, term.block, term.lags) for at in theta + np.diag(steps)]
    return (np.array(moved) - table).reshape(len(theta), -1) / steps[:, None]


def _errors(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    errors = np.full(len(free), np.nan)
    values, vectors = np.linalg.eigh(((information + information.T) / 2)[np.ix_(free, free)])
    if (values > 0).all():
        errors[free] = np.sqrt(vectors**2 @ (1 / values))
    return errors
