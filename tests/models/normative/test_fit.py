import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from normfield._errors import InputError
from normfield.models.normative._fitted import FittedNormative
from normfield.models.normative._settings import Settings
from normfield.space import Space
from tests.models.normative.fitting import fitted, simulated, split, z_scores

PAPER = {"regions": 20, "visits": [3, 3]}


@pytest.fixture(scope="module")
def cohort():
    return simulated(90, **PAPER)[0]


@pytest.fixture(scope="module")
def model(cohort):
    return fitted(cohort, standardize=True, null_draws=200)


def assert_same(a, b, rows=slice(None), subjects=slice(None)):
    for kind, part in [
        ("cells", rows),
        ("visits", rows),
        ("maps", subjects),
        ("subjects", subjects),
    ]:
        for name, values in getattr(a, kind).items():
            assert_allclose(values[part], getattr(b, kind)[name], atol=1e-9)


def test_a_stored_model_scores_alike(model, cohort):
    assert_same(
        model.predict(cohort), FittedNormative.from_groups(model.to_groups()).predict(cohort)
    )


def test_a_subjects_scores_do_not_depend_on_the_others(model, cohort):
    assert_same(model.predict(cohort), model.predict(split(cohort, 2)[0]), slice(6), slice(2))


def test_scores_are_in_the_datas_units(model, cohort):
    units = np.geomspace(0.01, 1e4, 20)
    other = replace(cohort, values=cohort.values * units + 7)
    ours, theirs = model.moments(cohort), fitted(other, standardize=True).moments(other)
    assert_allclose(theirs.forecast.mean, ours.forecast.mean * units + 7, rtol=1e-5)
    assert_allclose(theirs.deviation.sd, ours.deviation.sd * units, rtol=1e-5)


def test_the_summary_recovers_the_truth():
    cohort, truth = simulated(90, **PAPER)
    summary = fitted(cohort).summary().set_index("parameter")
    known = {"sigma": 0.6, "sigma_b": 0.5, "tau_u": 0.8, "rho": 0.5}
    for term, row in zip(("Intercept", "age", "sex"), truth.beta, strict=False):
        known |= {
            f"beta[{term}][{region}]": v for region, v in zip(cohort.space.names, row, strict=True)
        }
    assert list(summary.index) == list(known)
    assert ((summary["mean"] - list(known.values())).abs() / summary["sd"]).max() < 4


def test_extended_calibrates_each_region_where_spatial_does_not():
    noise = {"noise_spread": 0.4, "visit_effect": {"sigma_v": 0.3, "tau_v": 0.5, "rho_v": 0.9}}
    reference, new = split(simulated(2300, **PAPER, **noise)[0], 300)
    spread = {
        m: np.log(z_scores(fitted(reference, m), new)[1].var(axis=0))
        for m in ("spatial", "extended")
    }
    error = np.sqrt(2 / 600 + 2 / 4000)  # of a log variance, from the fitted and the new contrasts
    assert np.abs(spread["extended"]).max() < 4 * error < np.abs(spread["spatial"]).max()


@pytest.mark.parametrize("size", [1.0, 0.0])
def test_a_shared_effect_is_recovered(cohort, size):
    level = np.random.default_rng(1).integers(3, size=len(cohort))
    effect = size * np.array([-0.4, 0.1, 0.3])
    covariates = cohort.covariates.assign(version=np.array(["5.0", "5.1", "5.3"])[level])
    shifted = replace(cohort, values=cohort.values + effect[level, None], covariates=covariates)
    draws = fitted(shifted, shared="version").state.draws["shared"][0]
    assert (np.abs(draws.mean(axis=0) - effect) < 4 * draws.std(axis=0)).all()


def test_replicates_have_the_predicted_spread(model, cohort):
    rng, expected = np.random.default_rng(1), model.moments(cohort).expected
    squares = [
        np.mean(((model.replicate(cohort, rng) - expected.mean) / expected.sd) ** 2)
        for _ in range(50)
    ]
    assert abs(np.mean(squares) - 1) < 4 * np.std(squares) / np.sqrt(50)


def test_copied_visits_are_named_and_do_not_shrink_the_noise(model, cohort):
    rows = np.sort(np.r_[np.arange(len(cohort)), 0, 3])
    copied = fitted(cohort.take(rows), standardize=True)
    assert "2 visits repeat" in copied.diagnostics()["notes"][0]
    assert_allclose(copied.state.draws["sigma"], model.state.draws["sigma"])


def one_sex_unmeasured(cohort):
    gaps = np.outer(cohort.covariates["sex"] == 1, np.arange(20) == 2)
    return replace(cohort, values=np.where(gaps, np.nan, cohort.values))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: replace(c, space=Space(c.space.names)), {}, "--atlas or --graph"),
        (one_sex_unmeasured, {"model": "regionwise"}, "'r03' is missing in all the visits"),
        (lambda c: c, {"rho": 1.0}, "rho must lie between -1.000 and 1"),
        (lambda c: c, {"model": "regionwise", "inference": "nuts"}, "REML"),
        (lambda c: replace(c, values=c.values * (np.arange(20) != 1)), {}, "'r02' do not vary"),
        (
            lambda c: replace(c, values=np.where(c.subject_index[:, None] > 1, np.nan, c.values)),
            {},
            "fewer than",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(cohort, change, options, message):
    with pytest.raises(InputError, match=message):
        fitted(change(cohort), **options)


@pytest.mark.parametrize("name", ["independent", "longitudinal", "spatial", "extended"])
def test_measurements_without_noise_are_refused(name):
    cohort, truth = simulated(90, **PAPER)
    with pytest.raises(InputError, match="show no noise"):
        fitted(replace(cohort, values=truth.expected), name)


def test_the_fast_engine_does_without_jax():
    script = (
        "import sys; from tests.models.normative.fitting import *;"
        "[fitted(simulated(90)[0], m) for m in ('spatial', 'extended')];"
        "sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[3])


@pytest.mark.parametrize(
    "bad", [{"scale": 0}, {"scale_prior": "flat"}, {"proposals": 3}, {"rho_beta": (1,)}]
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)
