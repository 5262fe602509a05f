import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize_scalar

from normfield.models.stgp._mean import WorkingCovariance, impute, penalised_fit, spline_columns
from normfield.models.stgp._visits import Visits

SPAN = np.array([0.0, 1.0])


def test_the_spline_is_the_p_spline_that_reml_picks():
    rng = np.random.default_rng(0)
    x = rng.random(120)
    y = np.sin(5 * x) + rng.normal(0, 0.3, len(x))
    B = BSpline.design_matrix(x, np.arange(-3, 10) / 6, 3).toarray()
    D = np.diff(np.eye(9), 2, axis=0)

    def deviance(log_penalty):
        K, Z = null_space(np.vander(x, 2).T), B @ np.linalg.pinv(D)
        V = K.T @ (np.eye(len(x)) + Z @ Z.T / np.exp(log_penalty)) @ K
        return len(V) * np.log(y @ K @ np.linalg.solve(V, K.T @ y)) + np.linalg.slogdet(V)[1]

    penalty = np.exp(minimize_scalar(deviance, bounds=(-10, 10)).x)
    expected = B @ np.linalg.solve(B.T @ B + penalty * D.T @ D, B.T @ y)
    basis = np.column_stack([np.ones(len(x)), spline_columns(x, SPAN, 6)])
    both = basis @ penalised_fit(basis, np.column_stack([y, 2 + 3 * x]), 7)
    # Penalties are tried half a decade apart, which moves the fit by a tenth of the noise at most.
    assert np.sqrt(np.mean((both[:, 0] - expected) ** 2)) < 0.03
    np.testing.assert_allclose(both[:, 1], 2 + 3 * x, atol=1e-6)


def test_the_spline_runs_straight_on_beyond_its_span():
    columns = spline_columns(np.array([1 - 1e-6, 1, 2, 3]), SPAN, 6)
    slopes = np.diff(columns, axis=0) / [[1e-6], [1], [1]]
    np.testing.assert_allclose(slopes, slopes[[1, 1, 1]], atol=1e-3)


def repeated(rng, locations):
    visits = Visits(rng.random((150, 4)).cumsum(axis=1).ravel(), np.full(150, 4))
    t = visits.time.reshape(-1, 4)
    covariance = block_diag(*(1 + t[:, :, None] * t[:, None] + 0.2 * np.eye(4)))
    return visits, np.linalg.cholesky(covariance) @ rng.standard_normal((600, locations))


def test_the_working_covariance_whitens_random_lines():
    visits, y = repeated(np.random.default_rng(1), 200)
    white = WorkingCovariance.learn(np.ones((600, 1)), y, visits).whiten @ y
    by_visit = white.reshape(150, 4, -1).swapaxes(0, 1).reshape(4, -1)
    np.testing.assert_allclose(np.corrcoef(by_visit), np.eye(4), atol=0.05)


def test_missing_cells_are_filled_from_the_same_subject():
    rng = np.random.default_rng(2)
    visits, y = repeated(rng, 30)
    gaps, ones = rng.random(y.shape) < 0.1, np.ones((600, 1))
    holed = np.where(gaps, np.nan, y)
    filled = impute(ones, holed, 0, visits, WorkingCovariance.learn(ones, holed, visits))
    np.testing.assert_array_equal(filled[~gaps], y[~gaps])
    assert (filled - y)[gaps].std() < 0.5 * y.std()
