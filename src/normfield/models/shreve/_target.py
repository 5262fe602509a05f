"""The posterior of all that is not Gaussian, with its gradient.

The density is that of the hyperparameters theta and the log noise SDs, given the data and the
population's intercepts and slopes. The subjects' lines and visit effects are integrated out:

    p(theta) p(alpha, phi | theta) prod_i p(sigma_i | theta) p(y_i | alpha, phi, sigma_i, theta).

A *position* holds theta, then phi, then the n fields sigma_i. The fields are in the standard
units of ``_transport``, so the density includes the Jacobians of both levels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._likelihood import Precision, Residuals
from normfield.models.shreve._linalg import inverse
from normfield.models.shreve._noise import LineSurrogate, PopulationNoise, SubjectNoise
from normfield.models.shreve._population import Evidence, Population
from normfield.models.shreve._process import Covariance
from normfield.models.shreve._series import Series
from normfield.models.shreve._transport import Surrogate


class Surrogates(NamedTuple):
    """The approximate log likelihoods that define the transports of ``_noise``."""

    population: Surrogate
    subjects: Surrogate
    lines: LineSurrogate


class State(NamedTuple):
    """What a position stands for.

    Attributes:
        theta: The unconstrained hyperparameters, in the order of ``Hierarchy.split``.
        log_noise: (K,) or (1,) phi.
        log_sd: (n, K) phi + sigma, or (1, K) if subjects have no noise fields of their own.
    """

    theta: np.ndarray
    log_noise: np.ndarray
    log_sd: np.ndarray


class Point(NamedTuple):
    """The target at a position, and what was worked out on the way.

    Attributes:
        mean: (n, 2 K) The prior means of the subjects' lines, given their log noise SDs.
        by_log_sd: (n, K) The gradient of the log likelihood through the noise.
        by_log_noise: The gradient by phi of all that lies below the population.
    """

    position: np.ndarray
    log_density: float
    gradient: np.ndarray
    state: State
    precision: Precision
    residuals: Residuals
    mean: np.ndarray
    noise: SubjectNoise | None
    by_log_sd: np.ndarray
    by_log_noise: np.ndarray


class _Covariances(NamedTuple):
    population: Covariance
    subject: Covariance
    visit: Covariance | None


@dataclass
class Target:
    """The log density, given the rest of the sampler's state, which the chain keeps current.

    Attributes:
        values: (n, J, K) The data, with the missing cells imputed.
        lines: (2 K,) The population's intercepts and slopes.
        population_theta: The population's hyperparameters. A position overrides those of the
            noise field.
    """

    hierarchy: Hierarchy
    population: Population
    series: Series
    values: np.ndarray
    lines: np.ndarray
    population_theta: np.ndarray
    surrogates: Surrogates

    def evaluate(self, position: np.ndarray) -> Point:
        """The target at a position."""
        theta, of_population, of_subjects = self._split(position)
        covariances, above = self._population_level(theta)
        log_noise = above.mean + above.transport.forward(of_population)[0]
        centre = self.hierarchy.noise_loading @ log_noise
        below = self._subject_level(theta, covariances, centre)
        log_sd = below.transport.forward(of_subjects) if below else centre[None]
        return self._point(position, State(theta, log_noise, log_sd), covariances, above, below)

    def locate(
        self, state: State, precision: Precision | None = None, noise: SubjectNoise | None = None
    ) -> Point:
        """The target at a state.

        Args:
            state: Where to evaluate.
            precision: That of a point which differs at most in the data and the population.
            noise: That of a point with the same surrogates and subjects' hyperparameters.
        """
        theta, log_noise, log_sd = state
        covariances, above = self._population_level(theta)
        centre = self.hierarchy.noise_loading @ log_noise
        root = noise.transport.root if noise else None
        below = self._subject_level(theta, covariances, centre, root)
        of_population = above.transport.backward((log_noise - above.mean)[None])
        of_subjects = below.transport.backward(log_sd) if below else np.empty(0)
        position = np.concatenate([theta, of_population[0], of_subjects.ravel()])
        return self._point(position, state, covariances, above, below, precision)

    def evidence(self, point: Point, residuals: Residuals) -> Evidence:
        """What the data and the subjects' log noise SDs say about the population vector.

        Where subjects have no noise fields of their own, these fix phi exactly.
        """
        score, information = _of_mean(point.precision, residuals, point.noise, point.state)
        estimate = np.concatenate([self.lines, point.state.log_noise])
        loading = np.eye(len(self.lines))
        if point.noise:
            loading = block_diag(loading, self.hierarchy.noise_loading)
        free = loading.shape[1]
        covariance = np.zeros((len(estimate), len(estimate)))
        covariance[:free, :free] = inverse(loading.T @ information @ loading)[0]
        estimate[:free] += covariance[:free, :free] @ (score.sum(axis=0) @ loading)
        return Evidence(estimate, covariance)

    def _split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        k, noises = self.hierarchy.noise_loading.shape
        size = self.hierarchy.size
        fields = position[size:]
        return position[:size], fields[None, :noises], fields[noises:].reshape(-1, k)

    def _population_level(self, theta: np.ndarray) -> tuple[_Covariances, PopulationNoise]:
        model = self.hierarchy
        of_subjects, of_visits, of_population = model.split(theta, self.population_theta)
        covariances = _Covariances(
            model.population.at(of_population),
            model.subject.at(of_subjects),
            model.visit.at(of_visits) if model.visit else None,
        )
        prior = self.population.mean, self.population.with_means(covariances.population.matrix)
        return covariances, PopulationNoise(*prior, self.lines, self.surrogates.population, theta)

    def _subject_level(
        self,
        theta: np.ndarray,
        covariances: _Covariances,
        centre: np.ndarray,
        root: np.ndarray | None = None,
    ) -> SubjectNoise | None:
        if not self.hierarchy.subject_noise:
            return None
        _, subjects, lines = self.surrogates
        return SubjectNoise(covariances.subject.matrix, centre, subjects, lines, theta, root)

    def _point(
        self,
        position: np.ndarray,
        state: State,
        covariances: _Covariances,
        above: PopulationNoise,
        below: SubjectNoise | None,
        precision: Precision | None = None,
    ) -> Point:
        """Work out the likelihood, then carry its gradient up through the two levels."""
        model, (population, subject, visit) = self.hierarchy, covariances
        _, of_population, of_subjects = self._split(position)
        lines, mean = subject.matrix, self.lines[None]
        if below:
            fields = state.log_sd - below.centre
            lines, mean = below.line_covariance, mean + fields @ below.regression.T
        if precision is None:
            visits = visit.matrix if visit else None
            precision = Precision(self.series, lines, visits, np.exp(2 * state.log_sd))
        residuals = precision.residuals(self.values, mean)
        log_density = residuals.log_density.sum() + sum(c.log_prior for c in covariances if c)

        by_log_sd = precision.by_log_sd(residuals)
        score, information = _of_mean(precision, residuals, below, state)
        by_subject, by_centre = (score.T @ score - information) / 2, by_log_sd.sum(axis=0)
        by_theta, by_subjects = np.zeros(model.size), np.empty(0)
        if below:
            log_density += below.log_density(fields)
            by_prior_mean = score[:, len(self.lines) :]
            by = below.transport.chain_rule(of_subjects, by_log_sd - by_prior_mean)
            by_centre, by_covariance = below.chain_rule(by)
            by_centre += by_prior_mean.sum(axis=0)
            by_subject += by_covariance
            by_theta, by_subjects = by.theta, by.standard.ravel()

        by_log_noise = by_centre @ model.noise_loading
        log_prior, by, by_population = above.chain_rule(
            of_population, state.log_noise, by_log_noise
        )
        size = len(population.matrix)
        by_level: list[np.ndarray] = [
            subject.chain_rule(by_subject),
            visit.chain_rule(precision.by_visit_covariance(residuals)) if visit else np.empty(0),
            population.chain_rule(by_population[:size, :size])[model.of_population_noise],
        ]
        by_theta += by.theta + np.concatenate(by_level)
        gradient = np.concatenate([by_theta, by.standard[0], by_subjects])
        worked_out = precision, residuals, mean, below, by_log_sd, by_log_noise
        return Point(position, log_density + log_prior, gradient, state, *worked_out)


def _of_mean(
    precision: Precision, residuals: Residuals, noise: SubjectNoise | None, state: State
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's score for the mean of the subject-level process, and the total information."""
    if noise is None:
        return residuals.score, precision.information
    score = noise.score(residuals.score, state.log_sd - noise.centre)
    return score, noise.information(precision.information)
