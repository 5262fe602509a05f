import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import normfield
from normfield._errors import InputError
from normfield.evaluate._metrics import Z95
from normfield.evaluate._montecarlo import mean_and_mcse
from normfield.models._contract import Request
from normfield.models.shreve._estimates import hierarchical
from normfield.models.shreve._fit import fit
from normfield.models.shreve._priors import Scales, scaled
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings
from tests.models.shreve.cases import RAGGED, simulated

QUICK = Settings(chains=1, warmup=10, draws=10)
REQUEST = Request("shreve")


@pytest.fixture(scope="module")
def study():
    """A model of 60 subjects, and its scores of 100 others."""
    truth, cohort = simulated(subjects=160, grid=3, missing=0.03)
    train, new = cohort.take(cohort.subject_index < 60), cohort.take(cohort.subject_index >= 60)
    model = fit(train, REQUEST, Settings(chains=2, warmup=40, draws=50))
    return model, train, new, model.predict(new), truth.slope[60:]


def assert_nominal(covered, owner):
    """Coverage is 95%, within the error of averaging over subjects and of a fit to 60."""
    mean, mcse = mean_and_mcse(pd.Series(covered).groupby(owner).mean().to_numpy())
    assert abs(mean - 0.95) < 4 * mcse * np.sqrt(1 + 100 / 60)


def test_new_subjects_forecasts_and_slopes_are_calibrated(study):
    _, _, new, prediction, slope = study
    z = (new.values - prediction.cells["forecast"]) / prediction.cells["forecast_sd"]
    assert_array_equal(np.isnan(prediction.cells["forecast"]).all(axis=1), new.visit == 1)
    row, column = np.nonzero(~np.isnan(z))
    assert_nominal(np.abs(z[row, column]) < Z95, new.subject_index[row])
    slopes = prediction.tables["slopes"]
    assert list(slopes) == ["subject", "region", "slope", "q025", "q975", "p_decline"]
    covered = (slopes["q025"] < slope.ravel()) & (slope.ravel() < slopes["q975"])
    assert_nominal(covered, slopes["subject"])
    assert_array_equal(slopes["p_decline"] > 0.975, slopes["q975"] < 0)


def test_scoring_a_fitted_subject_agrees_with_the_chains(study):
    _, train, _, _, _ = study
    settings = Settings(chains=1, warmup=40, draws=100)
    exact = hierarchical(train, settings, np.random.default_rng(1)).coefficient(1)
    model = fit(train, replace(REQUEST, standardize=False), settings)
    maps = model.predict(train.take(train.subject_index < 20)).maps
    sd = np.sqrt(exact.variance[:20])
    assert np.sqrt(np.mean(((maps["slope"] - exact.mean[:20]) / sd) ** 2)) < 0.1
    assert np.mean(maps["slope_sd"] / sd) == pytest.approx(1, abs=0.03)


def test_a_forecast_depends_on_the_subjects_own_past_alone(study):
    model, _, new, prediction, _ = study
    rows = np.flatnonzero(new.subject_index == 7)[:3]
    alone = new.take(rows)
    alone = replace(alone, values=alone.values + np.array([[0], [0], [50]]), time=alone.time + 60)
    for name in ("forecast", "forecast_sd", "expected"):
        assert_allclose(model.predict(alone).cells[name], prediction.cells[name][rows], rtol=1e-9)


def test_a_short_fit_says_that_it_has_not_converged(study):
    diagnostics = study[0].diagnostics()
    assert not diagnostics["converged"]
    assert "Run longer, with --option draws=" in diagnostics["notes"][0]
    assert diagnostics["loo"] == pytest.approx(diagnostics["waic"], rel=0.01)
    json.dumps(diagnostics, allow_nan=False)


def test_replicates_resemble_the_data(study):
    model, _, new, _, _ = study
    drawn = model.replicate(new, np.random.default_rng(0))
    steps = [np.nanstd(np.diff(y, axis=0)[new.visit[1:] > 1]) for y in (drawn, new.values)]
    assert steps[0] == pytest.approx(steps[1], rel=0.2)


@pytest.mark.parametrize("switch", ["population_noise", "subject_noise", "visit_effects"])
def test_a_nested_model_is_saved_and_scored_like_the_whole(switch, tmp_path):
    cohort = simulated(**RAGGED)[1]
    options = {"chains": 1, "warmup": 10, "draws": 10, "smoothness": 2.5, switch: False}
    model = normfield.fit(cohort, model="shreve", options=options, out=tmp_path / "model.nc")
    dropped = {"population_noise": "population_sd_log_noise", "visit_effects": "visit_sd"}
    assert dropped.get(switch, "subject_sd_log_noise") not in set(model.summary()["parameter"])
    slopes = normfield.score(tmp_path / "model.nc", cohort)["slopes"]
    assert np.isfinite(slopes[["slope", "q025", "q975"]]).all(axis=None)
    pd.testing.assert_frame_equal(slopes, normfield.score(model, cohort)["slopes"])
    assert b"eye0001" not in (tmp_path / "model.nc").read_bytes()


def test_whole_scans_that_shift_are_told_from_the_visits_fields():
    cohort = simulated(subjects=50, grid=6, visit={"sd": 1.4, "lengthscale": 0.15})[1]
    cohort.values[:] += np.random.default_rng(1).normal(0, 1.5, (len(cohort), 1))
    request, settings = replace(REQUEST, standardize=False), replace(QUICK, warmup=40, draws=60)
    ours, papers = (
        fit(cohort, request, replace(settings, global_effects=on)) for on in (None, False)
    )
    for name, truth in {"global_sd": 1.5, "sd": 1.4, "lengthscale": 0.15}.items():
        draws = np.log(ours.posterior[f"visit_{name}"].to_numpy() / truth)
        assert abs(draws.mean()) < 4 * draws.std() < 1
    assert papers.posterior["visit_lengthscale"].min() > ours.posterior["visit_lengthscale"].max()
    assert "visit_global_sd" not in papers.posterior
    # What is scored, drawn and plotted has the effect too.
    change = np.diff(ours.replicate(cohort, np.random.default_rng(0)).mean(axis=1))
    assert change[cohort.visit[1:] > 1].std() > 1.5 * np.sqrt(2) * 0.8
    farthest = ours.tables()["correlation"].query("process == 'visit'")["mean"].iloc[-1]
    assert farthest == pytest.approx(1.5**2 / (1.5**2 + 1.4**2), abs=0.15)


def test_the_papers_priors_bring_the_papers_visit_effects_unless_asked():
    assert Settings().with_global
    assert not Settings(priors="paper").with_global
    assert Settings(priors="paper", global_effects=True).with_global
    idle = Settings(visit_effects=False, global_effects=True).unused()
    assert idle == ["Ignored 'global_effects', which needs visit_effects."]
    assert not Settings(visit_effects=False, global_effects=True, smoothness=1.5).unused()


def test_default_priors_follow_the_units():
    cohort = simulated(subjects=12)[1]
    other = replace(cohort, values=cohort.values / 1000 + 3, time=cohort.time * 365)
    a, b = (scaled(Scales.of(Series.of(c))) for c in (cohort, other))
    units = np.array([1000, 365_000, 1])
    assert_allclose((np.array(b.mean) - [3, 0, -np.log(1000)]) * units, a.mean)
    assert_allclose(np.array([b.mean_sd, b.sd_scale]) * units, [a.mean_sd, a.sd_scale])
    assert b.visit_scale * 1000 == pytest.approx(a.visit_scale)


def test_outliers_are_counted_in_the_fit_and_listed_in_the_scores():
    cohort = simulated()[1]
    cohort.values[2, 1] += 200
    cohort.values[5, 0] = 0
    model = fit(cohort, REQUEST, replace(QUICK, outliers=True, outlier_slope=60))
    assert "removed 2 of" in model.diagnostics()["notes"][0]
    prediction = model.predict(cohort)
    listed = prediction.tables["outliers"]
    assert listed[["region", "reason"]].to_numpy().tolist() == [["1.2", "jump"], ["1.1", "zero"]]
    assert abs(prediction.cells["forecast"][3, 1] - cohort.values[3, 1]) < 30
    assert prediction.visits["log_density"][2] < prediction.visits["log_density"][1] - 10


def moved(cohort, coords):
    return replace(cohort, space=replace(cohort.space, coords=coords))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: moved(c, None), "--coords"),
        (lambda c: moved(c, np.array([[0.0], [1], [1], [2]])), "'1.2', '2.1' have the same"),
        (lambda c: moved(c, np.array([[0], [1], [np.nan], [2]])), "no coordinates for '2.1'"),
        (lambda c: c.take(c.visit == 1), "measured at different times"),
        (lambda c: replace(c, values=c.values * [1, 1, 1, 0]), "changes between visits at '2.2'"),
    ],
)
def test_an_unsuitable_cohort_is_refused_with_the_fix(spoil, message):
    with pytest.raises(InputError, match=message):
        fit(spoil(simulated()[1]), REQUEST, QUICK)


def test_impossible_choices_are_refused():
    for choice in ({"formula": "age"}, {"inference": "nuts"}):
        with pytest.raises(InputError, match=f"--{next(iter(choice))}"):
            fit(simulated()[1], replace(REQUEST, **choice), QUICK)
    for option in ({"smoothness": 1.0}, {"priors": "flat"}, {"draws": 1}):
        with pytest.raises(InputError, match=next(iter(option))):
            Settings(**option)


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "every"), [("visual_fields", 4), ("refund_dti", 10)])
def test_real_last_visits_are_forecast_better_than_by_regression(name, every):
    from benchmarks import _cohorts, shreve_forecast

    cohort = _cohorts.thinned(getattr(_cohorts, name)(), every)
    found, _ = shreve_forecast.forecasts(cohort, Settings(chains=1, warmup=40, draws=40))
    assert np.nanmean(found["shreve"][0] ** 2) < np.nanmean(found["regression"][0] ** 2)


def test_the_outlier_limits_are_named_if_the_rule_is_off():
    notes = fit(simulated()[1], REQUEST, replace(QUICK, outlier_jump=2)).diagnostics()["notes"]
    assert notes[0] == "Ignored 'outlier_jump', which only --option outliers=true uses."
    assert not Settings(outliers=True, outlier_jump=2).unused()
