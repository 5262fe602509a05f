import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

from normfield.models.shreve._comparators import car, regression
from normfield.models.shreve._mixture import Mixture
from tests.models.shreve.cases import dense, simulated


def test_regression_is_classical_least_squares():
    cohort = simulated(visits={"fewest": 6, "most": 8, "mean": 7})[1]
    cohort.values[1, 2] = np.nan
    own = (cohort.subject_index == 0) & ~np.isnan(cohort.values[:, 2])
    peer = sm.OLS(cohort.values[own, 2], sm.add_constant(cohort.time[own])).fit()
    estimates = regression(cohort, 10, np.random.default_rng(0))

    def interval(posterior, at):
        return [posterior.quantile(p)[at] for p in (0.025, 0.975)]

    for which in (0, 1):
        assert_allclose(interval(estimates.coefficient(which), (0, 2)), peer.conf_int()[which])
    for noisy in (False, True):
        expected = peer.get_prediction([1, cohort.time[1]]).conf_int(obs=noisy)[0]
        forecast = estimates.forecast(np.full(5, cohort.time[1]), noisy)
        assert_allclose(interval(forecast, (0, 2)), expected)
        assert_allclose(interval(estimates.imputed(([0], [2]), noisy), 0), expected)
    assert estimates.pointwise().shape == (10, cohort.values.size - 1)


def test_car_matches_quadrature_over_its_three_sds():
    cohort = simulated(subjects=1, grid=3)[1]
    cohort.values[1, 4] = np.nan
    seen, weights = ~np.isnan(cohort.values.ravel()), cohort.space.adjacency()
    laplacian, y = np.diag(weights.sum(axis=1)) - weights, cohort.values.ravel()[seen]
    everywhere, _ = dense(cohort.time, np.eye(18), np.eye(9))
    design, log_weights, means = everywhere[seen], [], []
    for a in np.geomspace(5, 150, 14):
        for b in np.geomspace(0.02, 15, 18):
            for noise in np.geomspace(1, 4, 16):
                precision = block_diag(laplacian / a**2, laplacian / b**2)
                precision += design.T @ design / noise**2
                mean = np.linalg.solve(precision, design.T @ y / noise**2)
                misfit = y @ (y - design @ mean) / noise**2 + np.linalg.slogdet(precision)[1]
                # Each SD's power is that of its normal density, less one for the log grid.
                log_weights.append(-7 * np.log(a * b) - (len(y) - 1) * np.log(noise) - misfit / 2)
                means.append(mean)
    exact = np.average(means, axis=0, weights=np.exp(log_weights - np.max(log_weights)))

    estimates = car(cohort, 20, 1000, 4, np.random.default_rng(0))
    drawn = np.hstack([estimates.mean.reshape(1000, -1), estimates.gaps.means])
    batches = drawn.reshape(20, 50, -1).mean(axis=1)
    assert (
        np.abs(stats.ttest_1samp(batches, [[*exact, *everywhere[~seen] @ exact]]).statistic).max()
        < 4.5
    )


@given(st.integers(0, 1000), st.floats(0.001, 0.999), st.floats(0.01, 30))
def test_a_mixtures_quantile_inverts_its_distribution_function(seed, probability, spread):
    rng = np.random.default_rng(seed)
    mixture = Mixture(rng.normal(0, spread, (6, 3)), rng.lognormal(size=(6, 3)))
    below = stats.norm.cdf(mixture.quantile(probability), mixture.means, mixture.variances**0.5)
    assert below.mean(axis=0) == pytest.approx(probability, abs=1e-6)
