"""The likelihood with every subject's lines and visit effects integrated out.

A subject's visits have independent errors of covariance V = visit covariance + diag(noise).
Rotated in time, the level and trend have the covariance S = T C T' + I x V, where C is that of
the intercepts and slopes, and each remaining contrast has V. So a subject costs three K x K
inverses, whatever the number of visits.
"""

from typing import NamedTuple

import numpy as np

from normfield.models.shreve._linalg import diagonal, inverse, plus_diagonal
from normfield.models.shreve._series import Gaps, Series


class Residuals(NamedTuple):
    """The data's residuals, multiplied by their precision.

    Attributes:
        contrasts: (n, J, K) The part that no straight line explains.
        rotated: (n, 2, K) The level and the trend.
        score: (n, 2 K) The gradient by a subject's prior mean of intercepts and slopes.
    """

    log_density: float
    contrasts: np.ndarray
    rotated: np.ndarray
    score: np.ndarray


class Precision:
    """The inverse covariance of each subject's data, which does not depend on the data.

    Attributes:
        noise: (n, K) Variances.
        error: (n, K, K) The inverse of V.
        blocks: The (n, K, K) blocks 00, 01 and 11 of the inverse of S.
        information: (2 K, 2 K) The sum over subjects of T' S^-1 T.
    """

    def __init__(
        self, series: Series, lines: np.ndarray, visit: np.ndarray | None, noise: np.ndarray
    ) -> None:
        """``lines`` is C. ``noise`` may have one row, which all subjects then share."""
        n, _, k = series.values.shape
        errors = plus_diagonal(np.zeros((k, k)) if visit is None else visit, noise)
        if visit is None:
            error, log_det = plus_diagonal(np.zeros((k, k)), 1 / noise), np.log(noise).sum(axis=1)
        else:
            error, log_det = inverse(errors)
        quarters = lines.reshape(2, k, 2, k).swapaxes(1, 2).reshape(4, -1)
        level, cross, trend = (
            (series.kronecker[pair] @ quarters).reshape(n, k, k)
            for pair in ((0, 0), (0, 1), (1, 1))
        )
        level += errors
        p00, level_log_det = inverse(level)
        gain = p00 @ cross
        trend += errors
        trend -= cross.mT @ gain
        p11, trend_log_det = inverse(trend)
        p01 = gain @ p11
        p00 += p01 @ gain.mT.copy()
        p01 *= -1

        self.series, self.lines, self.visit = series, lines, visit
        self.noise = np.broadcast_to(noise, (n, k))
        self.error = np.broadcast_to(error, (n, k, k))
        self.blocks = (p00, p01, p11)
        self.log_det = float(np.sum(series.spare * log_det + level_log_det + trend_log_det))
        self.information = self._information()

    def _information(self) -> np.ndarray:
        n, k = self.noise.shape
        weights = self.series.kronecker
        p00, p01, p11 = (block.reshape(n, -1) for block in self.blocks)
        half = (weights[0, 0].T @ p00 + weights[1, 1].T @ p11) / 2 + weights[0, 1].T @ p01
        half = half.reshape(2, 2, k, k).swapaxes(1, 2).reshape(2 * k, 2 * k)
        return half + half.T

    def residuals(self, values: np.ndarray, mean: np.ndarray) -> Residuals:
        """Weigh complete (n, J, K) values against prior means (n, 2 K) of the lines."""
        basis, triangle = self.series.basis, self.series.triangle
        n, k = self.noise.shape
        projected = basis.mT @ values
        left = values - basis @ projected
        contrasts = left @ self.error
        away = projected - triangle @ mean.reshape(-1, 2, k)
        p00, p01, p11 = self.blocks
        level, trend = away[:, :1], away[:, 1:]
        rotated = np.concatenate([level @ p00 + trend @ p01.mT, level @ p01 + trend @ p11], axis=1)
        log_density = -(self.log_det + np.vdot(left, contrasts) + np.vdot(away, rotated)) / 2
        score = (triangle.mT @ rotated).reshape(n, -1)
        return Residuals(float(log_density), contrasts, rotated, score)

    def by_visit_covariance(self, residuals: Residuals) -> np.ndarray:
        """(K, K) The gradient by the covariance of the visit effects."""
        k = self.noise.shape[1]
        contrasts, rotated = residuals.contrasts.reshape(-1, k), residuals.rotated.reshape(-1, k)
        p00, _, p11 = self.blocks
        expected = np.einsum("i,ikl->kl", self.series.spare, self.error) + p00.sum(0) + p11.sum(0)
        return (contrasts.T @ contrasts + rotated.T @ rotated - expected) / 2

    def by_log_sd(self, residuals: Residuals) -> np.ndarray:
        """(n, K) The gradient by the log noise SDs."""
        p00, _, p11 = map(diagonal, self.blocks)
        expected = self.series.spare[:, None] * diagonal(self.error) + p00 + p11
        squares = (residuals.contrasts**2).sum(axis=1) + (residuals.rotated**2).sum(axis=1)
        return self.noise * (squares - expected)

    def log_sd_information(self) -> np.ndarray:
        """(n, K) The diagonal of the Fisher information on the log noise SDs."""
        p00, p01, p11 = map(diagonal, self.blocks)
        squares = self.series.spare[:, None] * diagonal(self.error) ** 2
        return 2 * self.noise**2 * np.maximum(squares + p00**2 + 2 * p01**2 + p11**2, 0)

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
