import numpy as np
import pytest
from scipy import stats

from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._gibbs import Prior, State, gibbs, sweep, wishart
from normfield.models.basis._linear import Moments
from tests.models.basis.cases import planted

PHI = np.array([[1.0, 0.8], [0.5, 1.0], [0.0, -0.3]])
IMAGES, DRAWS, BATCHES = 2, 12_000, 40


def from_prior(prior, rng, count):
    """Draws of Lambda, beta and the weights, by SciPy."""
    if prior.diagonal:
        gamma = stats.gamma((1 + prior.excess) / 2, scale=2 / prior.scatter)
        precision = gamma.rvs((count, 2, 1), rng) * np.eye(2)
    else:
        precision = stats.wishart(2 + prior.excess, np.eye(2) / prior.scatter).rvs(count, rng)
    beta = stats.gamma(prior.shape, scale=1 / prior.rate).rvs(count, rng)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return precision, beta, root @ rng.standard_normal((count, 2, IMAGES))


def statistics(precision, beta, weights):
    first = [
        np.log(beta),
        np.log(precision[:, 0, 0]),
        np.linalg.slogdet(precision)[1],
        np.arcsinh(weights[:, 0, 0]),
        np.arcsinh(weights[:, 0, 1] * weights[:, 1, 1]),
        np.log(np.einsum("nis,nij,njs->n", weights, precision, weights)),
    ]
    return np.column_stack([*first, *np.square(first), precision[:, 0, 1] ** 2 + np.log(beta)])


def geweke(prior, sampler_prior):
    """z-scores between prior draws and a chain that alternates the sweep with new data."""
    rng = np.random.default_rng(0)
    direct = from_prior(prior, rng, DRAWS)
    state, weights, chain = State(direct[0][0], direct[1][0]), direct[2][0], []
    for _ in range(DRAWS):
        y = (PHI @ weights).T + rng.standard_normal((IMAGES, len(PHI))) / np.sqrt(state.beta)
        state, weights, *_ = sweep(Moments.of(PHI, y), state, sampler_prior, rng)
        chain.append((*state, weights))
    exact = statistics(*direct)
    means = (
        statistics(*map(np.array, zip(*chain, strict=True)))
        .reshape(BATCHES, DRAWS // BATCHES, -1)
        .mean(1)
    )
    error = np.sqrt(exact.var(axis=0) / DRAWS + means.var(axis=0, ddof=1) / BATCHES)
    return (means.mean(axis=0) - exact.mean(axis=0)) / error


@pytest.mark.parametrize("diagonal", [False, True])
def test_sweep_keeps_the_joint_distribution(diagonal):
    prior = Prior(shape=3, rate=5, excess=4, scatter=2.5, diagonal=diagonal)
    assert np.abs(geweke(prior, prior)).max() < 4


def test_the_joint_distribution_test_notices_one_degree_of_freedom():
    assert np.abs(geweke(Prior(3, 5, 4, 2.5), Prior(3, 5, 5, 2.5))).max() > 4


def test_wishart_takes_the_inverse_of_scipys_scale():
    rng, scatter = np.random.default_rng(0), np.array([[2, 1, 0], [1, 3, -1], [0, -1, 1.0]])
    draws, variances = map(
        np.array, zip(*(wishart(6, scatter, rng) for _ in range(3000)), strict=True)
    )
    peer = stats.wishart(6, np.linalg.inv(scatter))
    assert (np.abs(draws.mean(axis=0) - peer.mean()) < 4 * np.sqrt(peer.var() / 3000)).all()
    np.testing.assert_allclose(variances, np.linalg.inv(draws).diagonal(axis1=1, axis2=2))


def test_engines_agree_when_the_data_are_ample():
    cohort, phi, weights = planted(subjects=200)
    moments = Moments.of(phi, cohort.values)
    full = gibbs(moments, Prior(), np.random.default_rng(0), chains=2, warmup=50, draws=200)
    empirical = empirical_bayes(moments, 2000)
    assert full.noise == pytest.approx(empirical.noise, rel=0.005)
    np.testing.assert_allclose(full.weights, empirical.weights, atol=0.03)
    np.testing.assert_allclose(full.covariance, weights.T @ weights / 200, rtol=0.03, atol=0.1)
    np.testing.assert_allclose(full.variances.mean(axis=(0, 1)), np.diag(full.covariance), 0.03)
