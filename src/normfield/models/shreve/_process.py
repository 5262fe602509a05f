"""A multivariate Matérn process as a function of unconstrained hyperparameters.

Fields p and q at distance h have the covariance sigma_pq M(h | nu, l_pq), where M is the Matérn
correlation. By equations 1 and 2 of Su et al. (2024), with one smoothness nu for all fields,

    l_pq = sqrt(2 / (l_p^-2 + l_q^-2)),
    sigma_pq = R_pq sigma_p sigma_q (l_pq / sqrt(l_p l_q))^(2 nu).

The paper prints the second for nu = 1/2, with a sum of Gamma terms where their product belongs.
The priors of the SDs, the lengthscales and the correlation matrix R are those of section 3.4.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield.inference import cross_terms, matern

NUGGET = 1e-6
"""The share of each field's variance added as white noise, to keep smooth kernels invertible."""


class Covariance(NamedTuple):
    """A process at one value of its hyperparameters.

    Attributes:
        matrix: (P K, P K) The covariance, ordered field by field.
        chain_rule: From a log density's symmetric gradient by ``matrix`` to the gradient, by the
            hyperparameters, of that log density plus ``log_prior``.
    """

    matrix: np.ndarray
    log_prior: float
    chain_rule: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Process:
    """One to three fields, and the priors of their hyperparameters.

    The unconstrained vector holds the log SDs, the log lengthscales, and the inverse
    hyperbolic tangents of the partial correlations.

    Attributes:
        sd_scale: (P,) The scales of the SDs' half-normal priors.
        lengthscale_prior: The shape and scale of the lengthscales' inverse gamma prior.
    """

    distance: np.ndarray
    smoothness: float
    sd_scale: np.ndarray
    lengthscale_prior: tuple[float, float]

    @property
    def size(self) -> int:
        """The number of hyperparameters."""
        fields = len(self.sd_scale)
        return fields * (fields + 3) // 2

    def start(self, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A point scattered around the given SDs, middling lengthscales and no correlation."""
        shape, scale = self.lengthscale_prior
        centre, sd = np.zeros(self.size), sd[: len(self.sd_scale)]
        centre[: 2 * len(sd)] = np.log(np.concatenate([sd, np.full(len(sd), scale / shape)]))
        return centre + rng.uniform(-0.3, 0.3, self.size)

    def natural(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The SDs, the lengthscales, and each pair's correlation at one location."""
        sd, lengthscale, partial = self._split(theta)
        rho = _Correlation(partial, len(sd)).matrix * cross_terms(lengthscale, self.smoothness)[1]
        return sd, lengthscale, rho[np.triu_indices(len(sd), 1)]

    def at(self, theta: np.ndarray) -> Covariance:
        """The covariance and the log prior, with the means to differentiate through them."""
        sd, lengthscale, partial = self._split(theta)
        correlation = _Correlation(partial, len(sd))
        cross, bound = cross_terms(lengthscale, self.smoothness)
        kernel, by_length = matern(
            self.distance[:, None, :] / cross[:, None, :, None], self.smoothness
        )
        np.einsum("pkpk->pk", kernel)[:] += NUGGET
        largest = bound * np.outer(sd, sd)
        amplitude = correlation.matrix * largest
        shape, scale = self.lengthscale_prior
        squares = (sd / self.sd_scale) ** 2

        def chain_rule(gradient: np.ndarray) -> np.ndarray:
            blocks = gradient.reshape(kernel.shape)
            by_amplitude = np.einsum("pkql,pkql->pq", blocks, kernel)
            by_cross = np.einsum("pkql,pkql->pq", blocks, by_length) * amplitude
            by_log = 2 * by_amplitude * amplitude
            share = (cross / lengthscale[:, None]) ** 2
            by_lengthscale = by_cross * share + self.smoothness * by_log * (share - 1)
            return np.concatenate(
                [
                    by_log.sum(axis=1) + 1 - squares,
                    by_lengthscale.sum(axis=1) - shape + scale / lengthscale,
                    correlation.chain_rule(2 * by_amplitude * largest),
                ]
            )

        log_prior = np.sum(np.log(sd) - squares / 2 - shape * np.log(lengthscale))
        log_prior += correlation.log_prior - np.sum(scale / lengthscale)
        matrix = (amplitude[:, None, :, None] * kernel).reshape(len(sd) * len(self.distance), -1)
        return Covariance(matrix, float(log_prior), chain_rule)

    def _split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        p = len(self.sd_scale)
        return np.exp(theta[:p]), np.exp(theta[p : 2 * p]), np.tanh(theta[2 * p :])


class _Correlation:
    """A correlation matrix from its partial correlations, under the marginally uniform prior
    of Barnard et al. (2000)."""

    def __init__(self, partial: np.ndarray, fields: int) -> None:
        self.partial, self.complement = partial, 1 - partial**2
        self.matrix = np.eye(fields)
        self.log_prior = float(np.log(self.complement).sum())
        if fields > 1:
            self.matrix[0, 1:] = self.matrix[1:, 0] = partial[:2]
        if fields == 3:
            self.width = np.sqrt(self.complement[0] * self.complement[1])
            third = partial[0] * partial[1] + partial[2] * self.width
            self.matrix[1, 2] = self.matrix[2, 1] = third
            self.log_prior = float(
                np.log(self.complement) @ [1.5, 1.5, 3] - 2 * np.log1p(-(third**2))
            )

    def chain_rule(self, by_pair: np.ndarray) -> np.ndarray:
        """The gradient by the unconstrained values, with the prior's, from that by each pair."""
        if len(self.matrix) < 3:
            return by_pair[0, 1:] * self.complement - 2 * self.partial
        a, b, c = self.partial
        third = self.matrix[1, 2]
        by_third = by_pair[1, 2] + 4 * third / (1 - third**2)
        direct = self.complement * (np.array([*by_pair[0, 1:], 0]) + by_third * np.array([b, a, 0]))
        through_width = by_third * self.width * np.array([-a * c, -b * c, self.complement[2]])
        return direct + through_width - self.partial * [3, 3, 6]
