"""The posterior of all that is not Gaussian below the population level, with its gradient.

A position holds the subjects' and visits' hyperparameters, the population's log noise SDs, and
the subjects' log-SD fields in the standard units of ``_transport``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._likelihood import Precision, Residuals
from normfield.models.shreve._linalg import inverse
from normfield.models.shreve._population import Evidence
from normfield.models.shreve._series import Series
from normfield.models.shreve._transport import Shear, Surrogate, Transport


class Noise(NamedTuple):
    """The subjects' log-SD fields, and how they bear on the lines.

    Attributes:
        fields: (n, K) Departures from the population's log noise SDs.
        regression: (2 K, K) From a field to the prior mean of the subject's lines.
    """

    transport: Transport
    fields: np.ndarray
    regression: np.ndarray

    def score(self, lines: np.ndarray) -> np.ndarray:
        """Extend (n, 2 K) gradients by the lines' prior means to the fields' prior mean."""
        return np.hstack([lines, self.fields @ self.transport.precision - lines @ self.regression])

    def information(self, lines: np.ndarray) -> np.ndarray:
        """Likewise extend the (2 K, 2 K) information on that mean, summed over subjects."""
        cross = -lines @ self.regression
        own = len(self.fields) * self.transport.precision - self.regression.T @ cross
        return np.vstack([np.hstack([lines, cross]), np.hstack([cross.T, own])])


class Point(NamedTuple):
    """The target at a position, and what was worked out on the way.

    Attributes:
        mean: (n, 2 K) The prior means of the lines, given the log-SD fields.
    """

    position: np.ndarray
    log_density: float
    gradient: np.ndarray
    precision: Precision
    residuals: Residuals
    mean: np.ndarray
    noise: Noise | None


@dataclass
class Target:
    """The log density, given the rest of the sampler's state, which the chain keeps current.

    Attributes:
        values: (n, J, K) The data, with the missing cells imputed.
        lines: (2 K,) The population's intercepts and slopes.
        prior_mean, prior_precision: Of the whole population vector.
    """

    hierarchy: Hierarchy
    series: Series
    values: np.ndarray
    lines: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    surrogate: Surrogate
    shear: Shear

    @property
    def head(self) -> int:
        """The length of a position without the subjects' fields."""
        return self.hierarchy.lower_size + self.hierarchy.noise_loading.shape[1]

    def population(self, position: np.ndarray) -> np.ndarray:
        """The whole population vector."""
        return np.concatenate([self.lines, position[self.hierarchy.lower_size : self.head]])

    def position(self, theta: np.ndarray, log_noise: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
        """The position for hyperparameters, the population's log SDs and the subjects' (n, K)."""
        model, k = self.hierarchy, self.hierarchy.locations
        if not model.subject_noise:
            return np.concatenate([theta, log_noise])
        centre = model.noise_loading @ log_noise
        covariance = model.subject.at(theta[: model.subject.size]).matrix[2 * k :, 2 * k :]
        standard = Transport(covariance, centre, self.surrogate).backward(log_sd - centre)
        return np.concatenate([theta, log_noise, self.shear.backward(theta, standard.ravel())])

    def evaluate(self, position: np.ndarray, precision: Precision | None = None) -> Point:
        """The target. Pass ``precision`` if neither hyperparameters nor log SDs have moved."""
        model, k = self.hierarchy, self.hierarchy.locations
        subject = model.subject.at(position[: model.subject.size])
        visit = model.visit and model.visit.at(position[model.subject.size : model.lower_size])
        population = self.population(position)
        centre = model.noise_loading @ population[2 * k :]
        theta = position[: model.lower_size]
        standard = self.shear.forward(theta, position[self.head :]).reshape(-1, k)

        lines, mean, log_sd, noise = subject.matrix, self.lines[None], centre[None], None
        if model.subject_noise:
            transport = Transport(lines[2 * k :, 2 * k :], centre, self.surrogate)
            cross = lines[: 2 * k, 2 * k :]
            noise = Noise(transport, transport.forward(standard), cross @ transport.precision)
            lines = lines[: 2 * k, : 2 * k] - noise.regression @ cross.T
            mean, log_sd = mean + noise.fields @ noise.regression.T, centre + noise.fields
        if precision is None:
            visits = visit.matrix if visit else None
            precision = Precision(self.series, lines, visits, np.exp(2 * log_sd))
        residuals = precision.residuals(self.values, mean)

        away = population - self.prior_mean
        by_population = -self.prior_precision @ away
        log_density = residuals.log_density + subject.log_prior + away @ by_population / 2
        by_log_sd = precision.by_log_sd(residuals)
        score, information = _of_mean(precision, residuals, noise)
        by_subject, by_centre = (score.T @ score - information) / 2, by_log_sd.sum(axis=0)
        by_standard = by_visit = np.empty(0)
        if noise:
            log_density += noise.transport.log_density(noise.fields)
            by_fields = by_log_sd - score[:, 2 * k :]
            by_standard, by_shift, by_covariance = noise.transport.pull_back(standard, by_fields)
            by_centre += by_shift
            by_subject[2 * k :, 2 * k :] += by_covariance
        if visit:
            log_density += visit.log_prior
            by_visit = visit.pull_back(precision.by_visit_covariance(residuals))
        by_noise = by_centre @ model.noise_loading + by_population[2 * k :]
        by_tail = self.shear.scale * by_standard.ravel()
        by_theta = np.append(subject.pull_back(by_subject), by_visit) + by_tail @ self.shear.drift
        gradient = np.concatenate([by_theta, by_noise, by_tail])
        return Point(position, log_density, gradient, precision, residuals, mean, noise)

    def evidence(self, point: Point, residuals: Residuals) -> Evidence:
        """What the data and the subjects' log SDs say about the population vector.

        Where subjects have no log SDs of their own, they fix the population's exactly.
        """
        score, information = _of_mean(point.precision, residuals, point.noise)
        estimate = self.population(point.position)
        loading = block_diag(np.eye(len(self.lines)), self.hierarchy.noise_loading)
        loading = loading if point.noise else np.eye(len(self.lines))
        vague = loading.shape[1]
        covariance = np.zeros((len(estimate), len(estimate)))
        covariance[:vague, :vague] = inverse(loading.T @ information @ loading)[0]
        estimate[:vague] += covariance[:vague, :vague] @ (score.sum(axis=0) @ loading)
        return Evidence(estimate, covariance)


def _of_mean(
    precision: Precision, residuals: Residuals, noise: Noise | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's score for the mean of the subject-level process, and the total information."""
    if noise is None:
        return residuals.score, precision.information
    return noise.score(residuals.score), noise.information(precision.information)
