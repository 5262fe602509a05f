"""The population level, given everything below it.

The subjects' evidence about the population's fields is Gaussian. So the fields and the global
means are integrated out while their hyperparameters move, and are then drawn exactly.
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


class UpperPoint(NamedTuple):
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
        self._spread = block_diag(np.ones((k, 1)), np.ones((k, 1)), np.ones((noises, 1)))
        self._shared = (self._spread * np.square(self._priors.mean_sd)) @ self._spread.T
        # Without this, a field whose SD is near zero would leave the covariance singular.
        self._shared += np.diag(1e-12 * self._shared.diagonal())
        self.mean = self._spread @ self._priors.mean

    def covariance(self, theta: np.ndarray) -> np.ndarray:
        """The vector's prior covariance."""
        return self._with_means(self._process.at(theta).matrix)

    def evaluate(self, theta: np.ndarray, evidence: Evidence) -> UpperPoint:
        """The log posterior of the hyperparameters, and its gradient."""
        process = self._process.at(theta)
        precision, log_det = inverse(self._with_means(process.matrix) + evidence.covariance)
        away = evidence.estimate - self.mean
        score = precision @ away
        size = len(process.matrix)
        gradient = process.pull_back((np.outer(score, score) - precision)[:size, :size] / 2)
        return UpperPoint(theta, float(process.log_prior - (log_det + away @ score) / 2), gradient)

    def draw(
        self, theta: np.ndarray, evidence: Evidence, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The global means and the population vector: a prior draw, moved to fit the evidence."""
        fields = self._process.at(theta).matrix
        means = rng.normal(self._priors.mean, self._priors.mean_sd)
        vector = self._spread @ means
        vector[: len(fields)] += np.linalg.cholesky(fields) @ rng.standard_normal(len(fields))
        vague = np.count_nonzero(evidence.covariance.diagonal())
        away = evidence.estimate - vector
        root = np.linalg.cholesky(evidence.covariance[:vague, :vague])
        away[:vague] += root @ rng.standard_normal(vague)
        covariance = self._with_means(fields)
        score = inverse(covariance + evidence.covariance)[0] @ away
        means += np.square(self._priors.mean_sd) * (score @ self._spread)
        return means, vector + covariance @ score

    def _with_means(self, fields: np.ndarray) -> np.ndarray:
        total = self._shared.copy()
        total[: len(fields), : len(fields)] += fields
        return total
