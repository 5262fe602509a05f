"""The corrections to kriging, on a random intercept whose exact forecast is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from normfield.cohort import Cohort
from normfield.evaluate import own_mean
from normfield.generators._stgp import lattice
from normfield.models.stgp._calibration import Calibration, Forecasts, calibrate
from normfield.models.stgp._visits import Visits

SUBJECTS, VISITS, LOCATIONS = 150, 6, 40


def kriged(seed, noise_sd=lambda trait, rng: 0.5, assumed_ratio=0.25, visits=VISITS):
    """A trait of SD 1 plus noise, forecast as if their variances had the assumed ratio."""
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=(SUBJECTS, 1, LOCATIONS))
    y = trait + noise_sd(trait, rng) * rng.normal(size=(SUBJECTS, visits, LOCATIONS))
    n = np.arange(visits)[:, None] + 0 * y
    mean = (y.cumsum(axis=1) - y) / (n + assumed_ratio)
    variance = assumed_ratio + assumed_ratio / (n + assumed_ratio)
    arrays = (0 * y, np.full(y.shape, np.sqrt(1.25)), y, mean, variance)
    rows = Visits(np.tile(np.arange(visits) * 1.0, SUBJECTS), np.full(SUBJECTS, visits))
    return Forecasts(*(array.reshape(-1, LOCATIONS) for array in arrays), rows)


def squared_z(calibration, forecasts):
    mean, sd = calibration.apply(forecasts)
    return (((forecasts.residual - mean) / sd) ** 2).reshape(SUBJECTS, -1, LOCATIONS)[:, 1:]


def test_a_true_model_is_left_nearly_as_it_is():
    new = kriged(1)
    mean, sd = calibrate(kriged(0)).apply(new)
    later = np.diff(new.visits.time, prepend=9) > 0
    assert np.mean(((mean - new.mean) ** 2 / new.variance)[later]) < 0.001
    assert np.mean(np.log(sd**2 / new.variance)[later] ** 2) < 0.05**2


def test_a_forecast_that_shrinks_too_much_is_moved_to_the_own_mean():
    wrong = kriged(0, lambda trait, rng: 0.1, assumed_ratio=2)
    assert min(calibrate(wrong).own_mean_weights) > 0.95
    assert calibrate(wrong, scale_only=True).apply(wrong)[0] is wrong.mean


def test_weights_of_one_give_the_own_mean_despite_gaps_and_a_trend():
    forecasts, rng = kriged(0), np.random.default_rng(1)
    gaps = np.where(rng.random(forecasts.residual.shape) < 0.3, np.nan, 0)
    trend = forecasts.expected + forecasts.visits.time[:, None]
    forecasts = forecasts._replace(expected=trend, residual=forecasts.residual + gaps)
    calibration = replace(calibrate(forecasts), own_mean_weights=(1, 1))
    subject, none = forecasts.visits.subject_index.astype(str), pd.DataFrame(index=range(len(gaps)))
    values, time = trend + forecasts.residual, forecasts.visits.time
    own = own_mean(Cohort(values, subject, time, none, lattice((LOCATIONS,))))
    expected = np.where(np.isnan(own), forecasts.mean, own - trend)
    np.testing.assert_allclose(calibration.apply(forecasts)[0], expected, atol=1e-12)


def test_noise_that_rises_where_values_are_low_is_learned():
    def noise_sd(trait, rng):
        return 0.3 * np.exp(-trait / 2)

    calibration, new = calibrate(kriged(0, noise_sd, 0.1)), kriged(1, noise_sd, 0.1)
    forecast = new.mean.reshape(SUBJECTS, VISITS, -1)[:, 1:]
    for band in (forecast < -1, forecast > 1):
        assert squared_z(calibration, new)[band].mean() == pytest.approx(1, abs=0.15)
        assert squared_z(Calibration(), new)[band].mean() != pytest.approx(1, abs=0.6)


def test_a_noisy_subject_gets_wider_intervals():
    def noise_sd(trait, rng):
        return np.resize([0.2, 0.6], SUBJECTS)[:, None, None]

    last = squared_z(calibrate(kriged(0, noise_sd)), kriged(1, noise_sd))[:, -1]
    np.testing.assert_allclose([last[::2].mean(), last[1::2].mean()], 1, atol=0.35)
    plain = squared_z(Calibration(), kriged(1, noise_sd))[:, -1]
    assert plain[1::2].mean() > 5 * plain[::2].mean()


def test_two_visits_teach_nothing_about_longer_histories():
    calibration = calibrate(kriged(0, assumed_ratio=0.5, visits=2))
    first, many = calibration.own_mean_weights
    assert 0 < first == pytest.approx(many)
    assert calibration.dispersion.location_prior_visits == pytest.approx(1e4)
