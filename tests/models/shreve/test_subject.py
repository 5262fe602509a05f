import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from normfield.inference._matern import cross_covariance
from normfield.models.shreve._subject import Reference, _ConditionalLines
from tests.models.shreve.cases import DESIGN, by_location, dense

K = 3
DISTANCE = np.abs(np.subtract.outer(*[np.linspace(0, 1, K)] * 2))
REFERENCE = Reference(
    np.repeat(DESIGN["mean"], K).astype(float),
    cross_covariance(DISTANCE, smoothness=0.5, **DESIGN["subject"]),
    cross_covariance(DISTANCE, [1.4], [0.5], [], 0.5),
)
TIME = np.array([0, 0.5, 1.1, 1.4, 2.2, 3.0])


@pytest.fixture(scope="module")
def values():
    """Missing: one cell, one whole visit, and all but one value of a profile."""
    values = 75 - TIME[:, None] + np.random.default_rng(0).normal(0, [2, 4, 1], (len(TIME), K))
    values[1, 0] = values[3] = values[1:, 2] = np.nan
    return values


def exact(values, log_sd):
    """The joint log density with the log SDs, and the lines' mean and covariance."""
    mean, full, seen = REFERENCE.mean, REFERENCE.covariance, ~np.isnan(values.ravel())
    own, cross = full[2 * K :, 2 * K :], full[: 2 * K, 2 * K :]
    prior_mean = mean[: 2 * K] + cross @ np.linalg.solve(own, log_sd - mean[2 * K :])
    lines = full[: 2 * K, : 2 * K] - cross @ np.linalg.solve(own, cross.T)
    design, covariance = dense(TIME, lines, REFERENCE.visit + np.diag(np.exp(2 * log_sd)))
    design, covariance = design[seen], covariance[seen][:, seen]
    residuals = values.ravel()[seen] - design @ prior_mean
    gain = np.linalg.solve(covariance, design @ lines).T
    log_density = stats.multivariate_normal.logpdf(residuals, cov=covariance)
    log_density += stats.multivariate_normal.logpdf(log_sd, mean[2 * K :], own)
    return log_density, prior_mean + gain @ residuals, lines - gain @ design @ lines


def test_given_the_log_sds_a_subject_is_exact(values):
    log_sd = np.array([0.1, 0.9, -0.4])
    given = _ConditionalLines(REFERENCE, TIME, values, log_sd[None])
    log_density, mean, covariance = exact(values, log_sd)
    assert given.log_density[0] == pytest.approx(log_density)
    assert_allclose((given.prior_mean + given.shift)[0], mean)
    assert_allclose(by_location(given.covariance[0]), by_location(covariance))
    nudged = [exact(values, log_sd + d)[0] - exact(values, log_sd - d)[0] for d in 1e-5 * np.eye(K)]
    assert_allclose(given.gradient()[0], np.divide(nudged, 2e-5), atol=1e-5)


def test_the_approximation_over_log_sds_is_close_to_quadrature(values):
    axis = np.linspace(-2.25, 2.75, 26)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, K)
    given = _ConditionalLines(REFERENCE, TIME, values, grid)
    weights = np.exp(given.log_density - logsumexp(given.log_density))
    slopes = (given.prior_mean + given.shift)[:, K:]
    mean = weights @ slopes
    sd = np.sqrt(weights @ (by_variance(given) + (slopes - mean) ** 2))

    posterior = REFERENCE.condition(TIME, values, REFERENCE.log_sd_mean)
    assert np.abs((posterior.slope.mean - mean) / sd).max() < 0.05
    assert_allclose(np.sqrt(posterior.slope.variance), sd, rtol=0.03)
    assert_allclose(np.sqrt(posterior.noise), np.sqrt(weights @ np.exp(2 * grid)), rtol=0.05)
    evidence = logsumexp(given.log_density) + K * np.log(axis[1] - axis[0])
    assert posterior.log_evidence == pytest.approx(evidence, abs=0.2)


def by_variance(given):
    return np.einsum("mkk->mk", given.covariance)[:, K:]


def test_a_wild_value_raises_the_noise_and_leaves_finite_results(values):
    wild = values.copy()
    wild[2, 1] = 1e4
    posterior = REFERENCE.condition(TIME, wild, REFERENCE.log_sd_mean)
    assert np.sqrt(posterior.noise[1]) > 100
    assert np.isfinite(posterior.slope.quantile(0.025)).all()
