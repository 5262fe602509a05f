"""The two levels of the log noise SD, log tau[i, k] = phi[k] + sigma[i, k] (section 3.3).

Each level is one part of a multivariate process whose other parts are intercepts and slopes. Each
class here gives that level's ``Transport``, and turns gradients by the transport's arguments into
a gradient by the process's covariance matrix.
"""

from typing import NamedTuple

import numpy as np

from normfield.models.shreve._linalg import inverse
from normfield.models.shreve._transport import Gradients, Surrogate, Transport


class LineSurrogate(NamedTuple):
    """A quadratic log likelihood a'm - m'P m / 2 for a shift m in a subject's prior mean of lines.

    Log noise SDs that correlate with the lines make such a shift, so the lines inform them.

    Attributes:
        information: (2 K, 2 K) P, the mean over subjects.
        score: (n, 2 K) a.
    """

    information: np.ndarray
    score: np.ndarray


class PopulationNoise:
    """The population's log noise SDs phi, given its intercepts and slopes.

    Args:
        mean, covariance: The prior of the population vector, which is the lines and then phi.
        lines: (2 K,) The population's intercepts and slopes.
        surrogate: Of phi less its prior mean, with the subjects' fields integrated out.
        theta: The hyperparameters on which the surrogate depends.
    """

    def __init__(
        self,
        mean: np.ndarray,
        covariance: np.ndarray,
        lines: np.ndarray,
        surrogate: Surrogate,
        theta: np.ndarray,
    ) -> None:
        size = len(lines)
        self.mean, self._lines = mean[size:], lines - mean[:size]
        self._precision, self._log_det = inverse(covariance)
        self._rows = self._precision[size:]
        linear = -self._rows[:, :size] @ self._lines
        self.transport = Transport(self._rows[:, size:], linear[None], surrogate, theta)

    def chain_rule(
        self, standard: np.ndarray, log_noise: np.ndarray, by_log_noise: np.ndarray
    ) -> tuple[float, Gradients, np.ndarray]:
        """Add the population vector's prior to a log density whose gradient by phi is given.

        Returns:
            The log prior plus the log Jacobian, the transport's gradients, and the gradient by
            the prior's covariance.
        """
        size = len(self._lines)
        residual = np.concatenate([self._lines, log_noise - self.mean])
        score = self._precision @ residual
        by = self.transport.chain_rule(standard, (by_log_noise - score[size:])[None])
        by_rows = np.hstack([-np.outer(by.linear, self._lines), by.precision])
        through_transport = self._rows.T @ (by_rows @ self._precision)
        twice = np.outer(score, score) - self._precision - through_transport - through_transport.T
        log_density = self.transport.log_jacobian - (self._log_det + residual @ score) / 2
        return float(log_density), by, twice / 2


class SubjectNoise:
    """The subjects' log noise SDs, and their lines given these.

    With the subject-level covariance in blocks for the lines (b) and for sigma (s), the lines
    given sigma have the mean A sigma and the covariance C_bb - A C_sb, where A = C_bs C_ss^-1.

    Args:
        covariance: (3 K, 3 K) Of the subject-level process.
        centre: (K,) The population's log noise SDs.
        surrogate: Of the log noise SDs, through the noise.
        of_lines: Of the same, through the lines.
        theta: The hyperparameters on which ``surrogate`` depends.
        root: The transport's root, if it is known. The centre and theta do not affect it.

    Attributes:
        covariance, precision: (K, K) C_ss and its inverse.
        regression: (2 K, K) A.
        line_covariance: (2 K, 2 K) Of the lines given sigma.
    """

    def __init__(
        self,
        covariance: np.ndarray,
        centre: np.ndarray,
        surrogate: Surrogate,
        of_lines: LineSurrogate,
        theta: np.ndarray,
        root: np.ndarray | None = None,
    ) -> None:
        size = 2 * len(centre)
        self.centre, self._of_lines, self._cross = centre, of_lines, covariance[:size, size:]
        self.covariance = covariance[size:, size:]
        self.precision, self._log_det = inverse(self.covariance)
        self.regression = self._cross @ self.precision
        self.line_covariance = covariance[:size, :size] - self.regression @ self._cross.T
        self._weighted = of_lines.information @ self.regression
        precision = self.precision + self.regression.T @ self._weighted
        linear = precision @ centre + of_lines.score @ self.regression
        self.transport = Transport(precision, linear, surrogate, theta, root)

    def log_density(self, fields: np.ndarray) -> float:
        """The log prior of (n, K) values of sigma, plus the transport's log Jacobian."""
        deviance = len(fields) * self._log_det + np.vdot(fields, fields @ self.precision)
        return self.transport.log_jacobian - float(deviance) / 2

    def score(self, of_lines: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """(n, 3 K) Extend (n, 2 K) gradients by the lines' prior mean to the whole process's."""
        return np.hstack([of_lines, fields @ self.precision - of_lines @ self.regression])

    def information(self, of_lines: np.ndarray) -> np.ndarray:
        """(3 K, 3 K) Likewise extend the information on that mean, summed over subjects."""
        cross = -of_lines @ self.regression
        own = len(self._of_lines.score) * self.precision - self.regression.T @ cross
        return np.vstack([np.hstack([of_lines, cross]), np.hstack([cross.T, own])])

    def chain_rule(self, by: Gradients) -> tuple[np.ndarray, np.ndarray]:
        """The gradients through the transport: by ``centre``, and by the (3 K, 3 K) covariance."""
        size, total = len(self._cross), by.linear.sum(axis=0)
        by_prior = by.precision + np.outer(total, self.centre)
        by_prior = (by_prior + by_prior.T) / 2
        by_regression = 2 * self._weighted @ by_prior + self._of_lines.score.T @ by.linear
        by_precision = by_prior + self._cross.T @ by_regression
        by_covariance = np.zeros((size + len(total),) * 2)
        by_covariance[:size, size:] = by_regression @ self.precision
        by_covariance[size:, size:] = -self.precision @ by_precision @ self.precision
        return self.transport.precision @ total, (by_covariance + by_covariance.T) / 2
