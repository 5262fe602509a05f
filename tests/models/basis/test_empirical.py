import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.linear_model import ARDRegression

from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._linear import Moments, condition


def problem(sds, images, voxels=60, seed=0):
    rng = np.random.default_rng(seed)
    phi = rng.standard_normal((voxels, len(sds))) + rng.standard_normal((voxels, 1))
    weights = rng.standard_normal((images, len(sds))) * sds
    return phi, weights @ phi.T + 0.5 * rng.standard_normal((images, voxels))


@given(st.integers(1, 12), st.integers(2, 15), st.floats(0.01, 10), st.integers(0, 999))
def test_evidence_and_posterior_equal_the_dense_gaussian(functions, voxels, noise, seed):
    rng = np.random.default_rng(seed)
    phi, y = rng.standard_normal((voxels, functions)), rng.standard_normal((3, voxels))
    root = rng.standard_normal((functions, functions + 1))
    prior = root @ root.T
    dense = phi @ prior @ phi.T + noise * np.eye(voxels)
    gain = np.linalg.solve(dense, phi @ prior).T

    found = condition(Moments.of(phi, y), prior, noise)

    np.testing.assert_allclose(found.evidence, multivariate_normal(cov=dense).logpdf(y), 1e-8)
    np.testing.assert_allclose(found.mean, gain @ y.T, atol=1e-8)
    np.testing.assert_allclose(found.root.T @ found.root, prior - gain @ phi @ prior, atol=1e-8)


def test_with_the_hyperprior_the_fixed_point_is_the_dense_posterior_mode():
    phi, y = problem([2, 1, 0.5, 0, 0], images=4, voxels=25)

    def loss(noise, variances):
        dense = phi * variances @ phi.T + noise * np.eye(len(phi))
        return -multivariate_normal(cov=dense).logpdf(y).sum()

    shared = minimize(lambda sds: loss(*sds**2), np.ones(2)).x[1] ** 2
    best = minimize(
        lambda sds: loss(sds[0] ** 2, sds[1:] ** 2) + (sds[1:] ** 2).sum() / shared,
        np.ones(6),
    )
    fit = empirical_bayes(Moments.of(phi, y), 2000, hyperprior=True)
    ours = np.append(fit.noise, np.diag(fit.covariance))
    np.testing.assert_allclose(ours, best.x**2, rtol=0.02, atol=1e-3)


@pytest.mark.parametrize("images", [3, 30])
def test_fixed_point_is_the_maximum_of_the_dense_density(images):
    phi, y = problem([2, 1, 0.5, 0, 0], images, voxels=25)

    def loss(variances):
        dense = phi * variances[1:] @ phi.T + variances[0] * np.eye(len(phi))
        return -multivariate_normal(cov=dense).logpdf(y).sum()

    best = minimize(lambda sds: loss(sds**2), np.ones(6))
    fit = empirical_bayes(Moments.of(phi, y), 2000)
    ours = np.append(fit.noise, np.diag(fit.covariance))

    assert fit.facts["converged"]
    assert loss(ours) < best.fun + 0.01
    np.testing.assert_allclose(ours, best.x**2, rtol=0.01, atol=1e-3)


def test_one_image_agrees_with_scikit_learn():
    phi, y = problem([3, 2, 1, 0, 0, 0], images=1, voxels=200)
    peer = ARDRegression(fit_intercept=False, tol=1e-9, threshold_lambda=1e8).fit(phi, y[0])
    fit = empirical_bayes(Moments.of(phi, y), 2000)
    np.testing.assert_allclose(fit.weights[:, 0], peer.coef_, atol=2e-3)
    assert 1 / fit.noise == pytest.approx(peer.alpha_, rel=1e-3)


def test_duplicate_and_empty_functions_and_exact_data_are_solved():
    phi, _ = problem([1, 1, 1], images=1)
    y = np.random.default_rng(1).standard_normal((5, 3)) @ phi.T
    moments = Moments.of(np.column_stack([phi, phi[:, 0], np.zeros(len(phi))]), y)
    fit = empirical_bayes(moments, 2000)
    np.testing.assert_allclose(moments.explained(fit.weights), 1, atol=1e-6)
    assert fit.covariance[-1, -1] == 0
