"""One subject's posterior, from the fitted model and that subject's visits alone.

Given the (K,) log noise SDs s, the (2 K,) intercepts and slopes b have the prior N(m(s), C), and
visit j is N(X_j b, V) with X_j = [1, t_j] x I and V = visit covariance + diag(exp(2 s)). So

    b | s, y ~ N(m + P^-1 sum_j X_j' V^-1 (y_j - X_j m), P^-1),   P = C^-1 + sum_j X_j' V^-1 X_j,

with missing cells left out. The log SDs get a normal approximation: Laplace's, moved towards the
posterior mean by a variational step. It is integrated over a fixed set of points, so a subject's
scores never vary.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from normfield.inference import alike
from normfield.models.shreve._linalg import diagonal, inverse, plus_diagonal
from normfield.models.shreve._mixture import Mixture, on_line

PAIRS = 8
"""The number of mirrored pairs of points."""


class Reference:
    """The distribution of a subject who is not yet measured, in the data's units.

    Attributes:
        mean, covariance: (3 K,) and (3 K, 3 K), of the intercepts, slopes and log noise SDs.
        visit: (K, K) The covariance of the visit effects.
    """

    def __init__(self, mean: np.ndarray, covariance: np.ndarray, visit: np.ndarray) -> None:
        self.mean, self.covariance, self.visit = mean, covariance, visit
        k = len(visit)
        self.line_mean, self.log_sd_mean = np.split(mean, [2 * k])
        cross = covariance[: 2 * k, 2 * k :]
        self.log_sd_precision, self.log_sd_log_det = inverse(covariance[2 * k :, 2 * k :])
        self.regression = cross @ self.log_sd_precision
        lines = covariance[: 2 * k, : 2 * k] - self.regression @ cross.T
        self.line_precision, self.line_log_det = inverse(lines)
        signs = np.random.default_rng(0).random((PAIRS, k)) < 0.5
        self.points = np.where(np.vstack([signs, ~signs]), 1.0, -1.0)

    @cached_property
    def unmeasured(self) -> "Posterior":
        """The posterior after no visits."""
        k = len(self.visit)
        lines = (
            self.line_mean.reshape(1, 2, k),
            _by_location(self.covariance[None, : 2 * k, : 2 * k]),
        )
        noise = np.exp(2 * (self.log_sd_mean + self.covariance.diagonal()[2 * k :]))
        return Posterior(*lines, noise, self.visit.diagonal(), self.log_sd_mean, 0.0)

    def condition(self, time: np.ndarray, values: np.ndarray, start: np.ndarray) -> "Posterior":
        """The posterior after (visits, K) values. ``start`` is a guess at the log SDs."""
        mode = _mode(self, time, values, start)
        curvature, axes = np.linalg.eigh(mode.curvature()[0])
        root = (axes / np.sqrt(curvature)) @ axes.T
        trial = _ConditionalLines(self, time, values, mode.log_sd + self.points @ root)
        centre = mode.log_sd[0] + np.clip(root @ root @ trial.gradient().mean(axis=0), -0.5, 0.5)
        given = _ConditionalLines(self, time, values, centre + self.points @ root)
        entropy = (len(root) * np.log(2 * np.pi * np.e) - np.log(curvature).sum()) / 2
        return Posterior(
            (given.prior_mean + given.shift).reshape(len(self.points), 2, -1),
            _by_location(given.covariance),
            np.exp(2 * (centre + (root**2).sum(axis=1))),
            self.visit.diagonal(),
            mode.log_sd[0],
            float(given.log_density.mean() + entropy),
        )


class Posterior(NamedTuple):
    """A subject's lines, as a mixture over M points.

    Attributes:
        mean, covariance: (M, 2, K) and (M, 2, 2, K), of the intercept and slope.
        noise, visit: (K,) The variances of a measurement's own error and of its visit effect.
        mode: (K,) The most probable log noise SDs.
        log_evidence: The log density of the visits, approximated from below.
    """

    mean: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray
    visit: np.ndarray
    mode: np.ndarray
    log_evidence: float

    @property
    def slope(self) -> Mixture:
        return Mixture(self.mean[:, 1], self.covariance[:, 1, 1])

    def line(self, time: float) -> Mixture:
        """The true values at a time since the first visit."""
        return Mixture(*on_line(self.mean, self.covariance, time))

    def measurement(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of a new visit, with its own visit effect and noise."""
        line = self.line(time)
        return line.mean, np.sqrt(line.variance + self.noise + self.visit)


class _Pattern(NamedTuple):
    """The visits that miss the same cells: (j, 2) design, (M, j, K) residuals, (M, K, K)."""

    design: np.ndarray
    residuals: np.ndarray
    precision: np.ndarray


class _ConditionalLines:
    """The lines' exact posterior at each of M values of the log SDs, (M, K)."""

    def __init__(
        self, reference: Reference, time: np.ndarray, values: np.ndarray, log_sd: np.ndarray
    ) -> None:
        m, k = log_sd.shape
        self.reference, self.log_sd, self.noise = reference, log_sd, np.exp(2 * log_sd)
        self.departure = log_sd - reference.log_sd_mean
        self.prior_mean = reference.line_mean + self.departure @ reference.regression.T
        self.patterns: list[_Pattern] = []
        information = np.tile(reference.line_precision, (m, 1, 1))
        score = np.zeros((m, 2 * k))
        deviance = (self.departure @ reference.log_sd_precision * self.departure).sum(axis=1)
        deviance += reference.log_sd_log_det + reference.line_log_det + k * np.log(2 * np.pi)
        for rows, seen in alike(values):
            both = np.outer(seen, seen)
            errors = plus_diagonal(reference.visit * both, np.where(seen, self.noise, 1))
            precision, log_det = inverse(errors)
            precision *= both
            design = np.column_stack([np.ones(len(rows)), time[rows]])
            residuals = np.nan_to_num(values[rows]) - design @ self.prior_mean.reshape(m, 2, k)
            weighted = residuals @ precision
            for (a, b), product in np.ndenumerate(design.T @ design):
                information.reshape(m, 2, k, 2, k)[:, a, :, b] += product * precision
            score += (design.T @ weighted).reshape(m, -1)
            deviance += len(rows) * (log_det + seen.sum() * np.log(2 * np.pi))
            deviance += (weighted * residuals).sum(axis=(1, 2))
            self.patterns.append(_Pattern(design, residuals, precision))
        self.covariance, log_det = inverse(information)
        self.shift = (self.covariance @ score[:, :, None])[:, :, 0]
        self.log_density = -(deviance + log_det - (self.shift * score).sum(axis=1)) / 2

    @cached_property
    def _squares(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """By pattern, (M, K, K): the weighted residuals' outer products, and their expectation."""
        m, k = self.log_sd.shape
        blocks = self.covariance.reshape(m, 2, k, 2, k)
        squares = []
        for design, residuals, precision in self.patterns:
            weighted = (residuals - design @ self.shift.reshape(m, 2, k)) @ precision
            line_variance = np.einsum("ab,makbl->mkl", design.T @ design, blocks)
            expected = len(design) * precision - precision @ line_variance @ precision
            squares.append((weighted.mT @ weighted, expected))
        return squares

    def _by_noise(self) -> np.ndarray:
        return self.noise * sum(
            diagonal(observed) - diagonal(expected) for observed, expected in self._squares
        )

    def gradient(self) -> np.ndarray:
        """(M, K) Of ``log_density``, by the log SDs."""
        reference = self.reference
        by_lines = self.shift @ reference.line_precision @ reference.regression
        return self._by_noise() + by_lines - self.departure @ reference.log_sd_precision

    def curvature(self) -> np.ndarray:
        """(M, K, K) A positive definite stand-in for minus the Hessian."""
        reference = self.reference
        coupling = reference.line_precision @ reference.regression
        lines = reference.regression.T @ coupling - coupling.T @ self.covariance @ coupling
        pairs = zip(self.patterns, self._squares, strict=True)
        own = sum(
            pattern.precision * (observed + expected) for pattern, (observed, expected) in pairs
        )
        own = own * self.noise[:, :, None] * self.noise[:, None, :]
        return reference.log_sd_precision + lines + own


def _mode(
    reference: Reference, time: np.ndarray, values: np.ndarray, start: np.ndarray
) -> _ConditionalLines:
    """Newton's method on the log SDs, with steps cut short until they go uphill."""
    best = _ConditionalLines(reference, time, values, start[None])
    for _ in range(50):
        step = np.linalg.solve(best.curvature()[0], best.gradient()[0])
        step /= max(np.abs(step).max(), 1)
        while np.abs(step).max() > 0.01:
            trial = _ConditionalLines(reference, time, values, best.log_sd + step)
            if trial.log_density[0] > best.log_density[0]:
                break
            step /= 2
        else:
            break
        best = trial
    return best


def _by_location(covariance: np.ndarray) -> np.ndarray:
    """(M, 2, 2, K) from (M, 2 K, 2 K)."""
    m, k = len(covariance), covariance.shape[1] // 2
    return np.einsum("makbk->mabk", covariance.reshape(m, 2, k, 2, k)).copy()
