"""The likelihood with every subject's lines and visit effects integrated out.

For n subjects, J visits and K locations, section 3.3 of Su et al. (2024) has

    y[i,j,k] = (alpha0[k] + beta0[i,k]) + (alpha1[k] + beta1[i,k]) t[i,j] + gamma[i,j,k] + e[i,j,k].

Given the noise SDs tau[i,k], a subject's visits have independent errors gamma + e with the (K, K)
covariance V = visit covariance + diag(tau^2). Let the design [1, t] be an orthonormal basis times
a 2 x 2 triangle T. In that basis the subject's level and trend have the (2 K, 2 K) covariance

    S = (T x I) C (T x I)' + I x V,

where x is the Kronecker product and C is the covariance of the intercepts and slopes. Each of the
other J - 2 contrasts has the covariance V. So a subject costs three K x K inverses (of V, and of
S by blocks), whatever the number of visits.
"""

from typing import NamedTuple

import numpy as np

from normfield.models.shreve._linalg import diagonal, inverse, plus_diagonal
from normfield.models.shreve._series import Gaps, Series


class Residuals(NamedTuple):
    """The data's residuals, multiplied by their precision.

    Attributes:
        log_density: (n,) Each subject's log likelihood, less a constant.
        contrasts: (n, J, K) The part that no straight line explains.
        rotated: (n, 2, K) The level and the trend.
        score: (n, 2 K) The gradient by a subject's prior mean of intercepts and slopes.
    """

    log_density: np.ndarray
    contrasts: np.ndarray
    rotated: np.ndarray
    score: np.ndarray


class Precision:
    """The inverse covariance of each subject's data, which does not depend on the data.

    Attributes:
        noise: (n, K) Variances.
        error: (n, K, K) The inverse of V.
        blocks: The (n, K, K) blocks 00, 01 and 11 of the inverse of S.
        log_det: (n,) The log determinant of each subject's covariance.
        information: (2 K, 2 K) The sum over subjects of T' S^-1 T.
        of_visits: (K, K) The sum of the precision's diagonal blocks, over all visits.
    """

    def __init__(
        self, series: Series, lines: np.ndarray, visit: np.ndarray | None, noise: np.ndarray
    ) -> None:
        """``lines`` is C. ``noise`` may have one row, which all subjects then share."""
        n, _, k = series.values.shape
        effects = np.zeros((k, k)) if visit is None else visit
        if visit is None:
            error, log_det = plus_diagonal(effects, 1 / noise), np.log(noise).sum(axis=1)
        else:
            error, log_det = inverse(plus_diagonal(effects, noise), overwrite=True)
        parts = np.vstack(
            [lines.reshape(2, k, 2, k).swapaxes(1, 2).reshape(4, -1), effects.ravel()]
        )
        level, cross, trend = (series.kronecker @ parts).reshape(3, n, k, k)
        diagonal(level)[:] += noise
        diagonal(trend)[:] += noise
        p00, level_log_det = inverse(level, overwrite=True)
        gain = cross.mT @ p00
        trend -= gain @ cross
        p11, trend_log_det = inverse(trend, overwrite=True)
        p01 = gain.mT @ p11
        p00 += p01 @ gain
        p01 *= -1

        self.series, self.lines, self.visit = series, lines, visit
        self.noise = np.broadcast_to(noise, (n, k))
        self.error = np.broadcast_to(error, (n, k, k))
        self.blocks = (p00, p01, p11)
        self.log_det = series.residual_df * log_det + level_log_det + trend_log_det
        self.information, self.of_visits = self._totals()

    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        n, k = self.noise.shape
        pairs = zip(self.series.kronecker, self.blocks, strict=True)
        level, cross, trend = (weights.T @ block.reshape(n, -1) for weights, block in pairs)
        half = (level + trend) / 2 + cross
        lines = half[:4].reshape(2, 2, k, k).swapaxes(1, 2).reshape(2 * k, 2 * k)
        contrasts = self.series.residual_df @ self.error.reshape(n, -1)
        return lines + lines.T, (2 * half[4] + contrasts).reshape(k, k)

    def residuals(self, values: np.ndarray, mean: np.ndarray) -> Residuals:
        """Weigh complete (n, J, K) values against prior means (n, 2 K) of the lines."""
        basis, triangle = self.series.basis, self.series.triangle
        n, k = self.noise.shape
        projected = basis.mT @ values
        left = values - basis @ projected
        contrasts = left @ self.error
        residual = projected - triangle @ mean.reshape(-1, 2, k)
        p00, p01, p11 = self.blocks
        level, trend = residual[:, :1], residual[:, 1:]
        rotated = np.concatenate([level @ p00 + trend @ p01.mT, level @ p01 + trend @ p11], axis=1)
        misfit = np.einsum("ijk,ijk->i", left, contrasts)
        misfit += np.einsum("ijk,ijk->i", residual, rotated)
        score = (triangle.mT @ rotated).reshape(n, -1)
        return Residuals(-(self.log_det + misfit) / 2, contrasts, rotated, score)

    def by_visit_covariance(self, residuals: Residuals) -> np.ndarray:
        """(K, K) The gradient by the covariance of the visit effects."""
        k = self.noise.shape[1]
        contrasts, rotated = residuals.contrasts.reshape(-1, k), residuals.rotated.reshape(-1, k)
        return (contrasts.T @ contrasts + rotated.T @ rotated - self.of_visits) / 2

    def by_log_sd(self, residuals: Residuals) -> np.ndarray:
        """(n, K) The gradient by the log noise SDs."""
        p00, _, p11 = map(diagonal, self.blocks)
        expected = self.series.residual_df[:, None] * diagonal(self.error) + p00 + p11
        squares = sum(
            np.einsum("ijk,ijk->ik", x, x) for x in (residuals.contrasts, residuals.rotated)
        )
        return self.noise * (squares - expected)

    def log_sd_information(self, residuals: Residuals) -> np.ndarray:
        """(n, K, K) Minus the Hessian by the log noise SDs, which may be indefinite."""
        p00, p01, p11 = self.blocks
        level, trend = residuals.rotated[:, :1], residuals.rotated[:, 1:]
        cross = p01 * (4 * level.mT * trend - 2 * p01)
        df = self.series.residual_df[:, None, None]
        total = cross + cross.mT
        total += p00 * (4 * level.mT * level - 2 * p00) + p11 * (4 * trend.mT * trend - 2 * p11)
        squares = residuals.contrasts.mT @ residuals.contrasts
        total += self.error * (4 * squares - 2 * df * self.error)
        total *= self.noise[:, :, None] * self.noise[:, None, :]
        diagonal(total)[:] -= 2 * self.by_log_sd(residuals)
        return total

    def weighted(self, residuals: Residuals) -> np.ndarray:
        """(n, J, K) The precision of all cells times their residuals."""
        return residuals.contrasts + self.series.basis @ residuals.rotated

    def of_cells(self) -> np.ndarray:
        """(n, J, K) The precision of each cell, given all others."""
        a, b = self.series.basis[:, :, :1], self.series.basis[:, :, 1:]
        p00, p01, p11, error = (diagonal(block)[:, None] for block in (*self.blocks, self.error))
        return (1 - a * a - b * b) * error + a * a * p00 + 2 * a * b * p01 + b * b * p11

    def of_gaps(self, gaps: Gaps) -> np.ndarray:
        """(subjects, m, m) The joint precision of missing cells, given the observed ones."""
        basis = self.series.basis[gaps.subject, gaps.visit]
        a, b = basis[:, :, :1], basis[:, :, 1:]
        pairs = gaps.subject[:, :, None], gaps.location[:, :, None], gaps.location[:, None, :]
        p00, p01, p11, error = (block[pairs] for block in (*self.blocks, self.error))
        same_visit = gaps.visit[:, :, None] == gaps.visit[:, None, :]
        cross = a * b.mT * p01
        lines = a * a.mT * p00 + cross + cross.mT + b * b.mT * p11
        return (same_visit - basis @ basis.mT) * error + lines

    def line_covariance(self) -> np.ndarray:
        """(n, 2, 2, K) The posterior covariance of the intercept and slope at each location."""
        n, k = self.noise.shape
        loading = (self.series.triangle @ self.lines.reshape(2, -1)).reshape(n, 2 * k, 2 * k)
        p00, p01, p11 = self.blocks
        level, trend = loading[:, :k], loading[:, k:]
        solved = np.concatenate([p00 @ level + p01 @ trend, p01.mT @ level + p11 @ trend], axis=1)
        shape = (n, 2 * k, 2, k)
        learnt = np.einsum("imak,imbk->iabk", loading.reshape(shape), solved.reshape(shape))
        return np.einsum("akbk->abk", self.lines.reshape(2, k, 2, k)) - learnt
