"""The default model's second stage, against dense Gaussians and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from normfield.models.normative._data import Data
from normfield.models.normative.extended._change import Change
from tests.models.normative.fitting import fitted, simulated, split, z_scores

PAPER = {"regions": 12, "visits": [3, 3]}


def test_the_filter_is_gaussian_conditioning():
    rng = np.random.default_rng(0)
    change = Change(np.array([0.2, 0.6]), np.array([1.0, 1.7]), 0.4, 2.0)
    time, site, y = (
        np.array([0, 0.3, 2.0, 5.0]),
        np.array([0, 1, 1, 0]),
        rng.standard_normal((4, 2)),
    )
    y[1, 0] = np.nan
    forecast, lasting = change.forecasts(Data(np.full((4, 1), 0.3), y, np.array([4]), site, time))
    noise = change.kernel(time[None])[0] * np.outer(*[change.site_noise[site]] * 2)
    for region, share in enumerate(change.share):
        lasts = 1 - share + 0.3**2
        covariance, seen = lasts + share * noise, np.flatnonzero(~np.isnan(y[:, region]))
        for t in (1, 2, 3):
            given = seen[seen < t]
            gain = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, t])
            assert forecast.mean[t, region] == pytest.approx(gain @ y[given, region])
            variance = covariance[t, t] - gain @ covariance[given, t]
            assert forecast.sd[t, region] ** 2 == pytest.approx(variance)
        gain = lasts * np.linalg.inv(covariance[np.ix_(seen, seen)]).sum(axis=0)
        assert lasting.mean[0, region] == pytest.approx(gain @ y[seen, region])


def test_the_log_density_is_a_dense_gaussians_with_the_margins_jacobian():
    cohort, _ = simulated(101, **PAPER)
    reference, new = split(replace(cohort, values=np.exp(cohort.values / 3)), 100)
    model = fitted(reference, "extended")
    prediction, state = model.predict(new), model.state
    z, step = prediction.population.score(new.values), 1e-6
    slope = (prediction.population.score(new.values + step) - z) / step
    h = state.margins.cells(state.terms.rows(new)).doubt.mean(axis=1)
    basis = state.dependence.basis
    lasting, noise = basis.back.T * basis.lasting @ basis.back, basis.back.T @ basis.back
    over_visits = state.dependence.change.kernel(new.time[None])[0]
    covariance = np.kron(np.ones((3, 3)), lasting) + np.kron(over_visits, noise)
    covariance += np.kron(np.sqrt(np.outer(h, h)), lasting + noise)
    width = np.repeat(np.sqrt(1 + h), 12)
    dense = stats.multivariate_normal.logpdf(z.ravel(), cov=covariance / np.outer(width, width))
    assert prediction.log_density.sum() == pytest.approx(dense + np.log(slope).sum(), abs=1e-3)
    assert_allclose(np.diag(lasting + noise), 1, atol=1e-6)


def test_where_the_papers_model_is_true_little_is_lost():
    errors = {"spatial": [], "extended": []}
    for seed in range(6):
        cohort, truth = simulated(90, seed, regions=20, visits=[3, 3])
        for name, own in errors.items():
            model = fitted(cohort, name, proposals=128)
            own.append(np.mean((model.predict(cohort, detect=False).deviation - truth.u) ** 2))
        assert model.diagnostics()["car_weight"] > 0.7
    assert np.mean(errors["extended"]) < 1.05 * np.mean(errors["spatial"])


def paired(subjects, rng):
    """One visit. Regions far apart on the chain correlate at 0.9, and neighbours not at all."""
    cohort, _ = simulated(subjects, regions=12, visits=[1, 1])
    half = np.tile(rng.standard_normal((subjects, 6)), 2)
    values = 0.9**0.5 * half + 0.1**0.5 * rng.standard_normal((subjects, 12))
    return replace(cohort, values=values * np.geomspace(1, 1000, 12))


def test_a_wrong_graph_bends_no_variance_and_is_overruled():
    reference, new = split(paired(2300, np.random.default_rng(1)), 300)
    model = fitted(reference, "extended", standardize=True, null_draws=2000)
    assert model.diagnostics()["car_weight"] < 0.1
    assert np.abs(np.log(z_scores(model, new)[0].var(axis=0))).max() < 3.5 * np.sqrt(2 / 260)
    alarms = np.mean(model.predict(new).p_value <= 0.05)
    assert abs(alarms - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 260)
    # One side lowered by 1.5 SD is plain beside its partner, and hardly so on its own.
    lowered = new.values - 1.5 * new.values.std(axis=0) * (np.arange(12) == 3)
    assert np.mean(model.predict(replace(new, values=lowered)).p_value <= 0.05) > 0.5


@pytest.mark.parametrize("rate", [0.0, 0.05])
def test_the_variance_of_change_follows_the_gap(rate):
    rng = np.random.default_rng(2)
    cohort, _ = simulated(2400, regions=12, visits=[2, 2], gap=[0.2, 6.0], sigma=0.3)
    gap = cohort.elapsed[:, None]
    wander = np.sqrt(rate * gap) * rng.standard_normal(cohort.values.shape)
    reference, new = split(replace(cohort, values=cohort.values + wander), 400)
    model = fitted(reference, "extended")
    z, gap = z_scores(model, new)[1], new.elapsed[new.visit > 1]
    assert (model.diagnostics()["drift"] > 0.3) == (rate > 0)
    for band in (gap < 1.5, (gap > 2) & (gap < 4), gap > 4.5):
        assert abs(np.log(z[band].var())) < 3.5 * np.sqrt(2 / (90 * 12) + 2 / (450 * 12))
    # The map is of the deviation over the subject's visits, and so takes the drift in.
    drawn = model.draw(new, rng)
    prediction = model.predict(replace(new, values=drawn.values), detect=False)
    covered = np.abs(prediction.deviation - drawn.deviation) < 1.96 * prediction.deviation_sd
    assert covered.mean() == pytest.approx(0.95, abs=0.015)


def test_missing_cells_leave_the_scores_calibrated():
    cohort, _ = simulated(700, **PAPER)
    cohort.values[np.random.default_rng(3).random(cohort.values.shape) < 0.15] = np.nan
    reference, new = split(cohort, 200)
    population, change = z_scores(fitted(reference, "extended"), new)
    assert abs(np.log(np.nanvar(population))) < 3.5 * np.sqrt(2 / (140 * 4))
    assert abs(np.log(np.nanvar(change))) < 3.5 * np.sqrt(2 / (200 * 12))


def test_its_own_draws_score_as_standard_normal_and_their_maps_are_covered():
    cohort, _ = simulated(1200, **PAPER)
    reference, new = split(replace(cohort, values=np.exp(cohort.values / 4)), 200)
    model = fitted(reference, "extended")
    drawn = model.draw(new, np.random.default_rng(4))
    new = replace(new, values=drawn.values)
    population, change = z_scores(model, new)
    assert abs(np.log(population.var())) < 3.5 * np.sqrt(2 / (1000 * 4))
    assert abs(np.log(change.var())) < 3.5 * np.sqrt(2 / (200 * 12))
    prediction = model.predict(new, detect=False)
    covered = np.abs(prediction.deviation - drawn.deviation) < 1.96 * prediction.deviation_sd
    assert covered.mean() == pytest.approx(0.95, abs=0.015)


def test_a_subjects_scores_depend_on_nobody_else():
    cohort, _ = simulated(70, regions=12, visits=[1, 3])
    reference, new = split(cohort, 60)
    model = fitted(reference, "extended", null_draws=99)
    together, alone = model.predict(new), [model.predict(own) for own in new.by_subject()]
    for group in ("cells", "maps", "subjects", "visits"):
        for name, array in getattr(together, group).items():
            assert_allclose(np.concatenate([getattr(p, group)[name] for p in alone]), array)
