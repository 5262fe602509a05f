"""The population level, given everything below it.

The population vector a holds the fields alpha0, alpha1 and phi of section 3.3 of Su et al. (2024).
With the global means integrated out it is N(m, C(theta) + B), where C is the covariance of the
population's process and B that of the means' prior. The subjects' evidence about it is Gaussian,
and amounts to one observation e ~ N(a, E). So theta moves under

    p(theta | e) proportional to p(theta) N(e | m, C(theta) + B + E),

after which the means and a are drawn exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._linalg import inverse


class Evidence(NamedTuple):
    """The population vector's likelihood, as one Gaussian observation of it."""

    estimate: np.ndarray
    covariance: np.ndarray


class PopulationPoint(NamedTuple):
    """The marginal posterior of the population's hyperparameters at ``position``."""

    position: np.ndarray
    log_density: float
    gradient: np.ndarray


class Population:
    """The prior of the population vector, with the global means integrated out.

    Attributes:
        mean: The vector's prior mean.
    """

    def __init__(self, hierarchy: Hierarchy) -> None:
        k, noises = hierarchy.noise_loading.shape
        self._process = hierarchy.population
        self._priors = hierarchy.priors
        self._loading = block_diag(np.ones((k, 1)), np.ones((k, 1)), np.ones((noises, 1)))
        self._shared = (self._loading * np.square(self._priors.mean_sd)) @ self._loading.T
        # Without this, a field whose SD is near zero would leave the covariance singular.
        self._shared += np.diag(1e-12 * self._shared.diagonal())
        self.mean = self._loading @ self._priors.mean

    def evaluate(self, theta: np.ndarray, evidence: Evidence) -> PopulationPoint:
        """The log posterior of the hyperparameters, and its gradient."""
        process = self._process.at(theta)
        precision, log_det = inverse(self.with_means(process.matrix) + evidence.covariance)
        residual = evidence.estimate - self.mean
        score = precision @ residual
        size = len(process.matrix)
        gradient = process.chain_rule((np.outer(score, score) - precision)[:size, :size] / 2)
        return PopulationPoint(
            theta, float(process.log_prior - (log_det + residual @ score) / 2), gradient
        )

    def draw(
        self, theta: np.ndarray, evidence: Evidence, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The global means and the population vector: a prior draw, moved to fit the evidence."""
        fields = self._process.at(theta).matrix
        means = rng.normal(self._priors.mean, self._priors.mean_sd)
        vector = self._loading @ means
        vector[: len(fields)] += np.linalg.cholesky(fields) @ rng.standard_normal(len(fields))
        free = np.count_nonzero(evidence.covariance.diagonal())
        residual = evidence.estimate - vector
        root = np.linalg.cholesky(evidence.covariance[:free, :free])
        residual[:free] += root @ rng.standard_normal(free)
        covariance = self.with_means(fields)
        score = inverse(covariance + evidence.covariance)[0] @ residual
        means += np.square(self._priors.mean_sd) * (score @ self._loading)
        return means, vector + covariance @ score

    def with_means(self, fields: np.ndarray) -> np.ndarray:
        """C + B, from C. Without a noise field, C lacks the last row and column."""
        total = self._shared.copy()
        total[: len(fields), : len(fields)] += fields
        return total
