import numpy as np
import pytest

from normfield._errors import InputError
from normfield.studies._contract import Seeds
from normfield.studies.shreve._methods import METHODS
from normfield.studies.shreve._pooled import absolute_bias
from normfield.studies.shreve._simulate import simulate
from tests.models.shreve.cases import DESIGN

SETTINGS = {"smoothness": 0.5, "priors": "paper", "chains": 1, "warmup": 30, "draws": 30}
SETTINGS |= dict.fromkeys(("population_noise", "subject_noise", "visit_effects"), True)
SETTINGS |= {"comparison_draws": 50, "car_thin": 2}


def metrics(method, data):
    rows = METHODS[method](data, SETTINGS, np.random.default_rng(0))
    return {row.metric: row.value for row in rows if row.table == "summary"}


def test_replicates_share_the_truth_and_redraw_errors_of_the_designed_size():
    design = DESIGN | {"subjects": 2000}
    first, second = (simulate(design, Seeds(1, "x", replicate)) for replicate in (1, 2))
    assert np.array_equal(first.truth.slope, second.truth.slope)
    errors = (first.cohort.values - second.cohort.values) / np.sqrt(2)
    noise = np.exp(2 * first.truth.log_noise[first.truth.owner]).mean(axis=0)
    distance = np.sqrt([[0, 1, 1, 2], [1, 0, 2, 1], [1, 2, 0, 1], [2, 1, 1, 0]]) / np.sqrt(2)
    expected = 1.4**2 * np.exp(-distance / 0.5) + np.diag(noise)
    products = errors[:, :, None] * errors[:, None, :]
    mcse = products.std(axis=0) / np.sqrt(len(errors))
    assert np.abs((products.mean(axis=0) - expected) / mcse).max() < 4


def test_an_impossible_correlation_is_refused():
    subject = {"sd": [1, 1, 1], "lengthscale": [0.01, 5, 1], "correlation": [0.99, 0, 0]}
    with pytest.raises(InputError, match="No process has the correlations"):
        simulate(DESIGN | {"subject": subject}, Seeds(1, "x", 1))


def test_pooling_subjects_and_locations_sharpens_the_slopes():
    data = simulate(DESIGN | {"subjects": 40, "grid": 3}, Seeds(1, "x", 1))
    rmse = [metrics(method, data)["slope_rmse"] for method in ("shreve", "car", "slr")]
    assert rmse == sorted(rmse)


def test_only_intervals_with_the_noise_cover_held_out_measurements():
    design = DESIGN | {"subjects": 60, "grid": 3, "held_out": 3, "missing": 0.01}
    data = simulate(design, Seeds(1, "x", 1))
    assert data.held_out.sum() == 180
    assert not np.isnan(data.cohort.values[data.held_out]).any()
    ours, slr = metrics("shreve", data), metrics("slr", data)
    for scenario in ("cells", "visit"):
        assert ours[f"{scenario}_coverage"] == pytest.approx(0.95, abs=4 * np.sqrt(0.0475 / 180))
        assert ours[f"{scenario}_signal_coverage"] < ours[f"{scenario}_coverage"] - 0.05
        assert ours[f"{scenario}_mspe"] < slr[f"{scenario}_mspe"]
    assert ours["loo"] < slr["loo"]


def test_errors_that_cancel_over_replicates_are_no_bias():
    assert absolute_bias(np.array([[1.0, -2], [-1, -2]])) == 1
