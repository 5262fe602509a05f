import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

from normfield.report.studies._published import comparison, printed, side_by_side
from normfield.studies._config import load_config
from normfield.studies._contract import Seeds
from normfield.studies.published._defects import misread
from normfield.studies.published._fits import (
    Given,
    least_squares,
    random_intercepts,
    spatial_posterior,
)
from normfield.studies.published._methods import METHODS, observe
from normfield.studies.published._simulate import simulate
from tests.conftest import ROOT

STUDY = load_config([ROOT / "config.yaml"], {}, ROOT / "workflow" / "schemas")[1]["published"]
SETTINGS = STUDY.section["settings"]


def replicate(scenario, number=1, **changes):
    design = STUDY.merged("scenarios", scenario) | changes
    return simulate(design, Seeds(STUDY.seed, scenario, number))


def fitted_by(fit, data):
    observed, _ = observe(data, mixed=False)
    return observed, fit(observed, Given(data.cohort.space, data.rho, SETTINGS))


def scores(method, data, **defects):
    settings = SETTINGS | {"defects": SETTINGS["defects"] | defects}
    rows = METHODS[method](data, settings, None)
    return {(dict(r.keys).get("defect", r.table), r.metric): r.value for r in rows}


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.integers(1, 6))
def test_misreading_is_a_change_from_row_to_column_order(heights, width):
    stack = np.arange(sum(heights) * width).reshape(-1, width)
    matrices = np.split(stack, np.cumsum(heights)[:-1])
    expected = np.vstack([m.ravel().reshape(m.shape, order="F") for m in matrices])
    np.testing.assert_array_equal(misread(stack, np.array(heights)), expected)


def test_the_benchmarks_agree_with_statsmodels():
    data = replicate("missing_followup")
    observed, ols = fitted_by(least_squares, data)
    _, mixed = fitted_by(random_intercepts, data)
    y, owner = observed.y[:, 3], data.cohort.subject_index[data.kept]
    theirs = sm.OLS(y, observed.x).fit()
    np.testing.assert_allclose(ols.fitted[:, 3], theirs.fittedvalues)
    assert ols.sigma[3] ** 2 == pytest.approx(theirs.scale)
    with warnings.catch_warnings(action="ignore"):
        theirs = sm.MixedLM(y, observed.x, owner).fit()
    np.testing.assert_allclose(mixed.fitted[:, 3], theirs.fittedvalues, atol=1e-3)
    left = pd.Series(theirs.resid).groupby(owner).mean()
    np.testing.assert_allclose(mixed.deviation[:, 3], left, atol=1e-3)


def test_the_spatial_fit_agrees_with_a_dense_gaussian():
    data = replicate("missing_followup", subjects=12, regions=4)
    observed, ours = fitted_by(spatial_posterior, data)
    y = stats.zscore(observed.y.ravel(), ddof=1)
    weights = data.cohort.space.adjacency()
    field = np.linalg.inv(np.diag(weights.sum(axis=1)) - data.rho * weights)
    owner = linalg.block_diag(*(np.ones((count, 1)) for count in observed.counts))

    def signal(sigma_b, tau_u):
        lasting = np.kron(owner @ owner.T, sigma_b**2 + tau_u**2 * field)
        return lasting + np.kron(observed.x @ observed.x.T, np.eye(4))

    def deviance(logs):
        scales = np.exp(logs)
        total = signal(*scales[1:]) + scales[0] ** 2 * np.eye(len(y))
        prior = stats.halfnorm.logpdf(scales, scale=0.5).sum() + logs.sum()
        return np.linalg.slogdet(total)[1] + y @ np.linalg.solve(total, y) - 2 * prior

    sigma, sigma_b, tau_u = np.exp(optimize.minimize(deviance, -np.ones(3)).x)
    pull = np.linalg.solve(signal(sigma_b, tau_u) + sigma**2 * np.eye(len(y)), y)
    fitted = observed.y.mean() + ours.unit * signal(sigma_b, tau_u) @ pull
    deviation = ours.unit * np.kron(owner.T, tau_u**2 * field) @ pull
    # The search stops about 0.01 posterior SD from the mode.
    np.testing.assert_allclose(ours.fitted.ravel(), fitted, atol=0.005)
    np.testing.assert_allclose(ours.deviation.ravel(), deviation, atol=0.005)
    assert ours.sigma == pytest.approx(ours.unit * sigma, rel=0.002)


def test_each_switch_changes_what_it_names_and_no_more():
    data = replicate("missing_followup")
    off = dict.fromkeys(SETTINGS["defects"], False)
    found = scores("spatial", data, **off)

    def changed(table):
        return {m for t, m in found if t == table and found[t, m] != found["corrected", m]}

    assert changed("summary") == set()
    assert changed("reordered_truth") == changed("standardised_map") == {"map_mse"}
    assert changed("mixed_means") == set(STUDY.section["tolerance"])


@cache
def replicates(scenario):
    return [replicate(scenario, number) for number in range(1, 101)]


def spread(data):
    """The variance of the regions' means at age 74, over its expectation, less 1.

    Its mean is 0 and it explains most of the MSE's variance, so it serves as a control variate.
    """
    x = np.array([1, 74, 0.5])
    sd = np.array(
        [STUDY.section["design"]["coefficients"][k][1] for k in ("intercept", "age", "sex")]
    )
    return np.var(x @ data.truth.beta[:3], ddof=1) / np.sum((x * sd) ** 2) - 1


def missed_cells(scenario, method, **defects):
    """The metrics that lie over four standard errors from the print, and beyond its rounding.

    The error is that of the difference: the print is a mean of 1,000 replicates itself.
    """
    cohorts = replicates(scenario)
    rows = pd.DataFrame([scores(method, data, **defects) for data in cohorts])
    paper = printed().set_index(["scenario", "method", "metric"])["printed"]
    control = sm.add_constant(list(map(spread, cohorts)))
    missed = set()
    for metric in STUDY.section["tolerance"]:
        values = rows["summary", metric].to_numpy()
        ours = sm.OLS(values, control).fit()
        allowed = 4 * np.hypot(ours.bse[0], values.std() / np.sqrt(1000)) + 0.0005
        assert allowed < 0.06
        if abs(ours.params[0] - paper[scenario, method, metric]) > allowed:
            missed.add(metric)
    return missed


def map_is_scored_as_archived(**defects):
    """Whether the map of standardised values is held against the truth read by columns.

    Mixed means leave the spatial map near 0, so its units move no printed cell beyond Monte Carlo
    error. This defect can only be held to its definition.
    """
    data = replicate("variable_visits")
    observed, _ = observe(data, mixed=True)
    estimate = spatial_posterior(observed, Given(data.cohort.space, data.rho, SETTINGS))
    truth = data.truth.u.ravel().reshape(data.truth.u.shape, order="F")
    archived = np.mean((estimate.deviation / observed.y.std(ddof=1) - truth) ** 2)
    return np.isclose(scores("spatial", data, **defects)["summary", "map_mse"], archived, 1e-12, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scenario", ["strong_spatial", "missing_followup"])
def test_the_print_is_regenerated_within_monte_carlo_error(scenario, method):
    assert missed_cells(scenario, method) == set()


def test_the_map_is_scored_as_in_the_archived_code():
    assert map_is_scored_as_archived()


def test_those_two_tests_fail_when_any_one_defect_is_switched_off():
    assert {"mse", "z_var"} <= missed_cells("strong_spatial", "longitudinal", mixed_means=False)
    assert missed_cells("strong_spatial", "independent", reordered_truth=False) == {"map_mse"}
    assert not map_is_scored_as_archived(standardised_map=False)


def test_the_comparison_judges_each_cell_and_has_no_verdict_on_a_new_scenario():
    ours = pd.DataFrame(
        {
            "scenario": ["no_spatial", "no_spatial", "new"],
            "method": "spatial",
            "metric": ["mse", "map_mse", "mse"],
            "estimate": [0.887 + 0.03, 0.352 + 0.03, 1.0],
            "mcse": 0.01,
        }
    )
    table = comparison(side_by_side(ours, ours), STUDY.section["tolerance"])
    assert list(table["printed"]) == ["0.887", "0.352", ""]
    assert list(table["matches_print"]) == ["yes", "no", ""]
    assert len(printed()) == 108
