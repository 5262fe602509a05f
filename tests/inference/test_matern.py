import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern

from normfield.inference._matern import (
    SMOOTHNESS,
    cross_covariance,
    cross_terms,
    matern,
    unit_distances,
)


@pytest.mark.parametrize("smoothness", SMOOTHNESS)
def test_the_correlation_and_its_derivative_match_scikit_learn(smoothness):
    x = np.linspace(0, 1, 7)[:, None]
    correlation, derivative = Matern(0.4, nu=smoothness)(x, eval_gradient=True)
    assert_allclose(matern(unit_distances(x) / 0.4, smoothness), [correlation, derivative[..., 0]])


@pytest.mark.parametrize("smoothness", SMOOTHNESS)
@given(seed=st.integers(0, 10_000), axes=st.integers(1, 3))
def test_the_cross_covariance_is_valid_even_at_perfect_correlation(smoothness, seed, axes):
    rng = np.random.default_rng(seed)
    lengthscale, signs = rng.lognormal(-1, 1.5, 3), rng.choice([-1, 1], 3)
    rho = (np.outer(signs, signs) * cross_terms(lengthscale, smoothness)[1])[np.triu_indices(3, 1)]
    distance = unit_distances(rng.random((20, axes)))
    covariance = cross_covariance(distance, np.ones(3), lengthscale, rho, smoothness)
    assert np.linalg.eigvalsh(covariance).min() > -1e-10
