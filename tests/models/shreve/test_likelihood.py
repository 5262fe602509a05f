from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from normfield.inference._matern import cross_covariance
from normfield.models.shreve._likelihood import Precision
from normfield.models.shreve._process import Process, _Correlation
from normfield.models.shreve._transport import Surrogate, Transport
from tests.models.shreve.cases import RAGGED, by_location, chain_for, dense, simulated

SWITCHES = [
    {"population_noise": a, "subject_noise": b, "visit_effects": c, "smoothness": 0.5 + a + c}
    for a, b, c in product([True, False], repeat=3)
]


def tuned(options):
    """A chain on ragged, incomplete data, far enough on to have surrogates that follow theta."""
    chain = chain_for(simulated(**RAGGED)[1], **options)
    for iteration in range(16):
        chain.warm_up(iteration, 20)
    return chain


def subjects(chain):
    """For each subject: the design, the covariance and residuals of all cells, and the gaps."""
    precision, series = chain.point.precision, chain.series
    for i, real in enumerate(series.real):
        errors = np.diag(precision.noise[i]) + (0 if precision.visit is None else precision.visit)
        design, covariance = dense(series.time[i, real], precision.lines, errors)
        mean = chain.point.mean[i % len(chain.point.mean)]
        residuals = chain.target.values[i, real].ravel() - design @ mean
        yield design, covariance, residuals, series.missing[i, real].ravel(), mean


@pytest.mark.parametrize("options", SWITCHES)
def test_the_collapsed_likelihood_and_its_conditionals_match_dense_ones(options):
    chain = tuned(options)
    assert {1, 2, 3} <= set(chain.series.real.sum(axis=1))
    lines, total, pointwise = chain.point.precision.lines, 0, []
    for i, (design, covariance, residuals, gaps, mean) in enumerate(subjects(chain)):
        total += stats.multivariate_normal(cov=covariance).logpdf(residuals)
        total += len(residuals) * np.log(2 * np.pi) / 2
        gain = np.linalg.solve(covariance, design @ lines).T
        assert_allclose(chain.lines()[0][i].ravel(), mean + gain @ residuals, atol=1e-6)
        assert_allclose(chain.lines()[1][i], by_location(lines - gain @ design @ lines), atol=1e-6)
        for cell in np.flatnonzero(~gaps):
            rest = np.arange(len(gaps)) != cell
            weights = np.linalg.solve(covariance[rest][:, rest], covariance[rest, cell])
            sd = np.sqrt(covariance[cell, cell] - weights @ covariance[rest, cell])
            pointwise.append(stats.norm.logpdf(residuals[cell], weights @ residuals[rest], sd))
    assert chain.point.residuals.log_density.sum() == pytest.approx(total)
    assert_allclose(chain.pointwise(), pointwise, atol=1e-6)


def test_missing_cells_get_their_joint_conditional_distribution():
    chain = tuned({})
    before, shifts, variances = chain.target.values[chain.series.missing], [], []
    for _, covariance, residuals, gaps, _ in subjects(chain):
        gain = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps]).T
        shifts += list(gain @ residuals[~gaps] - residuals[gaps])
        variances += list(np.diag(covariance[gaps][:, gaps] - gain @ covariance[~gaps][:, gaps]))
    chain.impute()
    assert_allclose(chain.gap_mean, before + shifts)
    assert_allclose(chain.gap_variance, variances)


def differences(evaluate, position):
    nudges = 1e-5 * np.eye(len(position))
    return [
        (evaluate(position + d).log_density - evaluate(position - d).log_density) / 2e-5
        for d in nudges
    ]


@pytest.mark.parametrize("options", SWITCHES)
def test_both_gradients_match_finite_differences(options):
    chain = tuned(options)
    point = chain.point
    assert_allclose(point.gradient, differences(chain.target.evaluate, point.position), atol=1e-4)
    evidence = chain.target.evidence(point, point.residuals)

    evaluate, theta = (
        partial(chain.population.evaluate, evidence=evidence),
        chain.target.population_theta,
    )
    assert_allclose(evaluate(theta).gradient, differences(evaluate, theta), atol=1e-4)


def test_the_information_on_the_log_noise_sds_is_minus_their_hessian():
    chain = tuned({})
    point, values = chain.point, chain.target.values
    own = point.precision

    def gradient(nudge):
        moved = Precision(chain.series, own.lines, own.visit, own.noise * np.exp(2 * nudge))
        return moved.by_log_sd(moved.residuals(values, point.mean))

    hessian = np.stack([gradient(d) - gradient(-d) for d in 1e-5 * np.eye(4)], axis=2) / 2e-5
    assert_allclose(own.log_sd_information(point.residuals), -hessian, atol=1e-6)


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_the_stored_parameters_rebuild_the_samplers_covariance(smoothness):
    distance = np.abs(np.subtract.outer(*[np.linspace(0, 1, 4)] * 2))
    process = Process(distance, smoothness, np.ones(3), (3, 1))
    theta = np.random.default_rng(0).normal(size=9)
    rebuilt = cross_covariance(distance, *process.natural(theta), smoothness)
    assert_allclose(process.at(theta).matrix, rebuilt, rtol=2e-6)


def test_the_transport_whitens_a_quadratic_likelihood_and_knows_its_jacobian():
    rng = np.random.default_rng(0)
    precision, *information = stats.wishart.rvs(5, np.eye(3), 3, rng)
    standard, linear, score = rng.normal(size=(3, 2, 3))
    by_theta, theta = rng.normal(size=(2, 3, 4)), rng.normal(size=4)
    surrogate = Surrogate(np.array(information), score, by_theta)
    transport = Transport(precision, linear, surrogate, theta)
    fields = transport.forward(standard)
    jacobian = [
        (transport.forward(standard + d) - fields).ravel() for d in np.eye(6).reshape(6, 2, 3)
    ]
    assert transport.log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1])
    assert_allclose(transport.backward(fields), standard)
    covariances = np.linalg.inv(precision + information)
    posterior = sum(
        stats.multivariate_normal(covariance @ shift, covariance).logpdf(x)
        for covariance, shift, x in zip(
            covariances, linear + score + by_theta @ theta, fields, strict=True
        )
    )
    assert posterior + transport.log_jacobian == pytest.approx(stats.norm.logpdf(standard).sum())


def test_the_correlation_prior_is_that_of_an_inverse_wishart():
    rng = np.random.default_rng(0)
    wishart = stats.invwishart(4, np.eye(3)).rvs(4000, rng)
    sd = np.sqrt(np.einsum("npp->np", wishart))
    partial = rng.uniform(-1, 1, (4000, 3))
    drawn = [_Correlation(row, 3) for row in partial]
    weights = np.exp([own.log_prior for own in drawn]) / (1 - partial**2).prod(axis=1)
    weights /= weights.sum()
    for statistic in (np.linalg.det, lambda r: r[:, 0, 1] ** 2, lambda r: r[:, 1, 2] ** 2):
        ours = statistic(np.array([own.matrix for own in drawn]))
        theirs = statistic(wishart / sd[:, :, None] / sd[:, None, :])
        mcse = np.sqrt(weights**2 @ (ours - weights @ ours) ** 2 + theirs.var() / len(theirs))
        assert abs(weights @ ours - theirs.mean()) < 4 * mcse
