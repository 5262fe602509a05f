"""Stage I: the mean mu(d, x) of equation 1, as a penalised spline at each location.

With X the unpenalised columns, Z the spline's curved ones, and y one location's (visits,) values,

    minimise |W (y - X b - Z u)|^2 + lambda |u|^2

W whitens each subject's visits under a working covariance. REML picks each location's lambda.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from normfield._design import Design
from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.models.stgp._visits import Visits, polynomials

_PENALTIES = np.logspace(6, -5, 23)  # Relative to the spline's strongest direction.
_IMPUTATIONS = 20
_EM_STEPS = 50


def spline_columns(x: np.ndarray, span: np.ndarray, knots: int) -> np.ndarray:
    """(visits, 1 + k) A linear column, then the curved part of a cubic P-spline over ``span``.

    A ridge penalty on the k curved columns is the P-spline's second-difference penalty. Beyond
    the span the spline runs straight on.
    """
    u = (x - span[0]) / ((span[1] - span[0]) or 1.0)
    if knots == 0:
        return u[:, None]
    difference = np.diff(np.eye(knots + 3), 2, axis=0)
    curved = BSpline(np.arange(-3, knots + 4) / knots, np.linalg.pinv(difference), 3)
    inside = np.clip(u, 0, 1)
    return np.column_stack([u, curved(inside) + (u - inside)[:, None] * curved(inside, nu=1)])


def penalised_fit(basis: np.ndarray, y: np.ndarray, curved: int) -> np.ndarray:
    """(columns, locations) Coefficients, with a ridge on the last ``curved`` columns.

    Each location takes the penalty that maximises its restricted likelihood. One singular value
    decomposition serves all locations and penalties.
    """
    X, Z = np.hsplit(basis, [basis.shape[1] - curved])
    solve = np.linalg.pinv(X, rcond=1e-8)
    linear = solve @ y
    U, s, Vt = np.linalg.svd(Z - X @ (solve @ Z), full_matrices=False)
    if curved == 0 or s[0] <= 1e-8 * np.linalg.norm(Z):
        return np.vstack([linear, np.zeros((curved, y.shape[1]))])
    residual = y - X @ linear
    c, total = U.T @ residual, np.einsum("vd,vd->d", residual, residual)
    penalty = s[0] ** 2 * _PENALTIES[:, None]
    rss = np.maximum(total - (s**2 / (s**2 + penalty)) @ c**2, np.finfo(float).tiny)
    freedom = len(y) - np.trace(solve @ X)
    deviance = freedom * np.log(rss) + np.log1p(s**2 / penalty).sum(axis=1, keepdims=True)
    best = penalty[deviance.argmin(axis=0), 0]
    u = Vt.T @ (s[:, None] / (s[:, None] ** 2 + best) * c)
    return np.vstack([linear - solve @ Z @ u, u])


@dataclass(frozen=True)
class WorkingCovariance:
    """A working covariance of one subject's visits, pooled over locations: a random quadratic in
    time plus noise. It weights the mean's fit, so that individual curves do not leak into it.

    Attributes:
        whiten: (visits, visits) Sparse; it leaves each subject's residuals uncorrelated.
        smooth: (visits, visits) Sparse; it predicts the quadratics from the residuals.
    """

    whiten: sparse.csr_array
    smooth: sparse.csr_array

    @classmethod
    def learn(cls, linear: np.ndarray, y: np.ndarray, visits: Visits) -> Self:
        """Estimate it by EM, from the least-squares residuals of the ``linear`` columns."""
        residual = np.where(np.isnan(y), np.nanmean(y, axis=0), y)
        residual -= linear @ (np.linalg.pinv(linear, rcond=1e-8) @ residual)
        residual /= np.sqrt(np.mean(residual**2, axis=0)) + 1e-150
        # Subjects are padded to one length with rows of zeros, which add nothing.
        subjects, most = len(visits.counts), visits.counts.max()
        Z, S = np.zeros((subjects, most, 3)), np.zeros((subjects, most, most))
        quadratic = polynomials(visits.time, visits.time, 2)
        for i, (rows, m) in enumerate(zip(visits.slices, visits.counts, strict=True)):
            Z[i, :m], S[i, :m, :m] = quadratic[rows], residual[rows] @ residual[rows].T
        covariance, noise = _pooled_em(Z, S / y.shape[1], len(y))
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        smooth = np.eye(most) - noise * whiten.mT @ whiten
        blocks = (
            [a[:m, :m] for a, m in zip(s, visits.counts, strict=True)] for s in (whiten, smooth)
        )
        return cls(*(sparse.csr_array(sparse.block_diag(b)) for b in blocks))


def _pooled_em(Z: np.ndarray, S: np.ndarray, rows: int) -> tuple[np.ndarray, float]:
    """Each subject's Z A Z' + noise I, and the noise, given the mean products S of residuals."""
    A, noise, eye = np.eye(Z.shape[2]) / 4, 0.5, np.eye(Z.shape[1])
    for _ in range(_EM_STEPS):
        gain = np.linalg.solve(Z @ A @ Z.mT + noise * eye, Z @ A).mT
        conditional, rest = A - gain @ Z @ A, eye - Z @ gain
        A = np.mean(gain @ S @ gain.mT + conditional, axis=0)
        squares = np.trace(rest @ S @ rest.mT + Z @ conditional @ Z.mT, axis1=1, axis2=2)
        A, noise = (A + A.T) / 2, max(squares.sum() / rows, 1e-3)
    return Z @ A @ Z.mT + noise * eye, noise


def fit_mean(basis: np.ndarray, y: np.ndarray, curved: int, whiten: sparse.csr_array) -> np.ndarray:
    """``penalised_fit`` by generalised least squares, to the rows that ``whiten`` picks."""
    return penalised_fit(whiten @ basis, whiten @ y, curved)


def impute(
    basis: np.ndarray, y: np.ndarray, curved: int, visits: Visits, working: WorkingCovariance
) -> np.ndarray:
    """``y`` with each missing cell replaced by its expectation, given the subject's others."""
    gappy = np.isnan(y).any(axis=0)
    if not gappy.any():
        return y
    part = y[:, gappy]
    seen = ~np.isnan(part)
    mean = np.nanmean(part, axis=0)
    own = visits.sums(np.where(seen, part - mean, 0)) / np.maximum(visits.sums(seen), 1)
    part = np.where(seen, part, mean + own[visits.subject_index])
    for _ in range(_IMPUTATIONS):
        mean = basis @ fit_mean(basis, part, curved, working.whiten)
        part = np.where(seen, part, mean + working.smooth @ (part - mean))
    filled = y.copy()
    filled[:, gappy] = part
    return filled


@dataclass(frozen=True, eq=False)
class MeanBasis:
    """The mean's columns: a formula's, then a spline in time or in the covariate ``smooth``."""

    design: Design
    smooth: str | None
    span: np.ndarray
    knots: int

    @classmethod
    def learn(cls, cohort: Cohort, formula: str | None, smooth: str | None, knots: int) -> Self:
        """Learn the formula's coding and the spline's span."""
        design = Design.learn(formula or "1", cohort.covariates)
        if smooth is not None and not (
            smooth in design.columns and cohort.covariates[smooth].dtype.kind in "fiu"
        ):
            raise InputError(
                f"The option smooth={smooth} must name a numeric covariate of --formula. "
                "Add it to the formula, or drop the option to smooth over time."
            )
        x = _spline_variable(cohort, smooth)
        return cls(design, smooth, np.array([x.min(), x.max()]), knots)

    @property
    def curved(self) -> int:
        """How many of the last columns are penalised."""
        return self.knots + 1 if self.knots else 0

    @property
    def names(self) -> list[str]:
        """A name for each column."""
        spline = [f"spline({self.smooth or 'time'})[{k}]" for k in range(1 + self.curved)]
        return [*self.design.names, *spline]

    def matrix(self, cohort: Cohort) -> np.ndarray:
        """(visits, columns) The basis at a cohort's visits."""
        spline = spline_columns(_spline_variable(cohort, self.smooth), self.span, self.knots)
        return np.hstack([self.design.matrix(cohort.covariates), spline])


def _spline_variable(cohort: Cohort, smooth: str | None) -> np.ndarray:
    return np.asarray(cohort.time if smooth is None else cohort.covariates[smooth], dtype=float)
