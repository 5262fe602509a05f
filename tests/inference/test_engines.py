import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import digamma, polygamma

from normfield.inference._diagnostics import convergence
from normfield.inference._elimination import inverse_root
from normfield.inference._engine import representatives
from normfield.inference._importance import importance, pareto_smooth, resample
from normfield.inference._jax import jnp
from normfield.inference._laplace import covariance_root, find_mode, maximise
from normfield.inference._nuts import nuts

SHAPES = np.array([1.5, 4.0, 30.0])  # the target: logs of independent Gamma variables
MEAN, SD = digamma(SHAPES), np.sqrt(polygamma(1, SHAPES))
seeds = st.integers(0, 2**32 - 1)


def log_gamma(x):
    return (SHAPES * x - np.exp(x)).sum(axis=-1)


def gradients(x):
    return log_gamma(x), SHAPES - np.exp(x)


@pytest.mark.parametrize("local", [0, 1])
@given(seed=seeds)
def test_the_mode_and_its_curvature(local, seed):
    mode = find_mode(gradients, np.random.default_rng(seed).uniform(-4, 6, 3), local)
    assert (np.abs(mode.position - np.log(SHAPES)) / SD).max() < 0.05
    assert_allclose(mode.precision / SHAPES, np.eye(3), atol=0.25)  # from the step before


@given(seeds)
def test_the_quasi_newton_search_stops_near_the_mode(seed):
    start = np.random.default_rng(seed).uniform(-2, 4, 3)
    assert (np.abs(maximise(gradients, start, np.diag(SD)) - np.log(SHAPES)) / SD).max() < 0.05


def test_a_density_that_rises_without_end_has_no_mode():
    assert find_mode(lambda x: (x.sum(axis=1), np.ones_like(x)), np.zeros(2)) is None


@given(seeds, st.sampled_from([1, 2, 5, 20, 25, 61]))
def test_elimination_equals_lapack(seed, size):
    factors = np.random.default_rng(seed).normal(size=(4, size, size + 3))
    matrices = factors @ factors.mT
    ours = inverse_root(matrices.transpose(1, 2, 0)).transpose(2, 0, 1)
    assert_allclose(ours @ np.linalg.cholesky(matrices), [np.eye(size)] * 4, atol=1e-9)


@given(seeds)
def test_importance_sampling_recovers_from_a_poor_proposal(seed):
    rng = np.random.default_rng(seed)
    found = importance(log_gamma, MEAN + SD, np.diag(2 * SD), rng, 512)
    draws = found.draws[resample(found.weights, 4000, rng)]
    assert found.reliable
    assert (np.abs(draws.mean(axis=0) - MEAN) < 4 * SD / np.sqrt(found.ess)).all()
    assert_allclose(draws.std(axis=0), SD, rtol=4 / np.sqrt(found.ess))


def test_importance_sampling_follows_a_bent_ridge_into_its_tail():
    """Two variances compete for one total, as sigma_b and rho do, and the first may vanish."""

    def ridge(x):
        total = np.exp(2 * x[:, 0]) + np.exp(x[:, 1])
        return x[:, 0] - (np.log(total / 2) / 0.12) ** 2 / 2 - (x[:, 1] / 0.3) ** 2 / 2

    grid = np.stack(np.meshgrid(np.linspace(-12, 1, 1301), np.linspace(-2, 2, 401)), -1)
    grid = grid.reshape(-1, 2)
    mean = np.average(grid, axis=0, weights=np.exp(ridge(grid)))

    def slopes(x):
        return ridge(x), np.transpose(
            [ridge(x + h) - ridge(x - h) for h in 1e-6 * np.eye(2)]
        ) / 2e-6

    mode = find_mode(slopes, np.zeros(2))
    runs = [
        importance(ridge, mode.position, covariance_root(mode.precision), rng, 2048, [0])
        for rng in np.random.default_rng(0).spawn(20)
    ]
    means = np.array([run.weights @ run.draws for run in runs])
    assert sum(run.reliable for run in runs) >= 18
    assert (np.abs(means.mean(axis=0) - mean) < 4 * means.std(axis=0, ddof=1) / np.sqrt(20)).all()


def test_importance_sampling_knows_when_it_has_failed():
    def thin_ring(x):
        return -((np.linalg.norm(x, axis=1) - 1) ** 2) / 1e-5

    assert not importance(thin_ring, np.zeros(3), np.eye(3), np.random.default_rng(0), 128).reliable


@pytest.mark.parametrize("spread", [0.5, 2.0])
def test_pareto_smoothing_equals_arviz(spread):
    ratios = np.random.default_rng(0).normal(0, spread, (3, 1000))
    for ours, theirs in zip(pareto_smooth(ratios), arviz.psislw(ratios), strict=True):
        assert_allclose(ours, theirs, atol=1e-8)


def test_nuts_and_its_diagnostics():
    def density(x, shapes):
        return (shapes * x - jnp.exp(x)).sum()

    steps = []
    chains = nuts(
        density, SHAPES, MEAN, 0, warmup=210, draws=1000, progress=lambda *at: steps.append(at)
    )
    found = convergence(chains.draws)
    assert chains.draws.shape == (4, 1000, 3)
    assert steps[-1] == (5000, 5000)
    assert (np.abs(chains.draws.mean(axis=(0, 1)) - MEAN) < 4 * SD / np.sqrt(found.ess_bulk)).all()
    assert_allclose(chains.draws.std(axis=(0, 1)), SD, rtol=4 / np.sqrt(found.ess_tail.min()))


@given(seeds, st.sampled_from([101, 400]))
def test_the_diagnostics_equal_those_of_arviz(seed, length):
    """On chains that alternate, are independent, or mix slowly, and on one with many ties."""
    draws = np.random.default_rng(seed).normal(size=(4, length, 5))
    for t in range(1, length):
        draws[:, t] += [-0.6, 0, 0.5, 0.8, 0] * draws[:, t - 1]
    draws[..., -1] = np.round(3 * draws[..., -1])
    found, dataset = convergence(draws), arviz.convert_to_dataset(draws)
    assert_allclose(found.rhat, arviz.rhat(dataset)["x"])
    assert_allclose(found.ess_bulk, arviz.ess(dataset)["x"], rtol=0.01)
    assert_allclose(found.ess_tail, arviz.ess(dataset, method="tail")["x"], rtol=0.01)


def test_a_parameter_that_never_moves_has_no_diagnostics():
    assert np.isnan(convergence(np.ones((2, 10, 1)))).all()


def test_a_matrix_that_is_not_positive_definite_is_refused():
    matrices = np.eye(40) * np.append(np.ones(39), -1)
    with pytest.raises(np.linalg.LinAlgError):
        inverse_root(matrices)


@given(seeds)
def test_representatives_keep_the_mean_and_spread(seed):
    draws = np.log(np.random.default_rng(seed).gamma(SHAPES, size=(1000, 3)))
    few = representatives(draws, 16)
    assert_allclose(few.mean(axis=0), draws.mean(axis=0))
    assert_allclose(few.std(axis=0), draws.std(axis=0), rtol=0.15)
