"""The data choose the smoothness, and smooth subjects get global effects."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime

import normfield
from normfield.inference._matern import cross_covariance, unit_distances
from normfield.models.shreve._effects import Effects
from normfield.models.shreve._process import Process
from normfield.models.shreve._sampling import hierarchy_for
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings
from normfield.models.shreve._smoothness import _Sample
from normfield.models.shreve._tuning import Tuning
from tests.models.shreve.cases import RAGGED, chain_for, simulated

COORDS = np.arange(25.0)[:, None]
DISTANCE = unit_distances(COORDS)
TRUTH = {
    "subject_sd_intercept": 3.0,
    "subject_lengthscale_intercept": 0.2,
    "subject_global_sd_intercept": 4.0,
    "subject_global_sd_slope": 1.0,
    "visit_sd": 1.5,
}


def profiles(of_subjects, of_visits, seed=0, missing=0.0):
    """Sixty subjects along a line, with fields of these smoothnesses and little noise."""
    cohort, rng = simulated(seed, subjects=60, grid=5)[1], np.random.default_rng(seed)

    def fields(sd, global_sd, smoothness, count):
        covariance = cross_covariance(DISTANCE, [sd], [0.2], [], smoothness) + global_sd**2
        return rng.multivariate_normal(np.zeros(25), covariance, count)

    intercept, slope = (
        fields(*sds, of_subjects, 60)[cohort.subject_index] for sds in ((3, 4), (0.5, 1))
    )
    values = intercept + slope * cohort.elapsed[:, None] + fields(1.5, 1, of_visits, len(cohort))
    values += rng.normal(0, 0.3, values.shape)
    values[rng.random(values.shape) < missing] = np.nan
    return replace(cohort, values=values, space=replace(cohort.space, coords=COORDS))


def chosen(cohort, **options):
    model = hierarchy_for(Series.of(cohort), cohort.space.coords, Settings(**options))
    assert model.population.smoothness == model.subject.process.smoothness
    return model.subject.process.smoothness, model.visit and model.visit.process.smoothness


def test_the_criterion_is_the_density_of_the_observed_cells():
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((30, 5)) < 0.3, np.nan, rng.normal(size=(30, 5)))
    rows[0] = np.nan
    effects = Effects(Process(DISTANCE[:5, :5], 1.5, np.ones(1), (3, 1)), 1)
    theta, sample = np.array([0.2, -2, 0.4, -1]), _Sample(rows)
    sd, lengthscale, _, noise = np.exp(theta)
    covariance = cross_covariance(DISTANCE[:5, :5], [sd], [lengthscale], [], 1.5)
    covariance += (sd * np.sinh(0.4)) ** 2 + noise**2 * np.eye(5)
    dense = effects.at(theta[:3]).log_prior + np.isfinite(rows).sum() * np.log(2 * np.pi) / 2
    for row, seen in zip(rows[1:], np.isfinite(rows[1:]), strict=True):
        dense += stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(row[seen])
    loss, gradient = sample.loss(theta, effects)
    assert -loss == pytest.approx(dense, rel=1e-4)
    assert_allclose(gradient, approx_fprime(theta, lambda x: sample.loss(x, effects)[0]), 1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize("truth", [(0.5, 0.5), (0.5, 1.5), (1.5, 1.5)])
def test_the_kernels_that_made_the_data_are_chosen_in_any_units(truth, missing, seed):
    cohort = profiles(*truth, seed, missing)
    assert chosen(cohort) == truth
    assert chosen(replace(cohort, values=cohort.values / 1000 + 3, time=cohort.time * 365)) == truth


def test_smooth_subjects_alone_and_too_few_data_leave_the_papers_kernel():
    assert chosen(profiles(2.5, 0.5)) == (0.5, 0.5)
    assert chosen(simulated(**RAGGED | {"missing": 0.6})[1]) == (0.5, 0.5)


def test_the_data_do_not_overrule_the_options():
    cohort = profiles(1.5, 1.5)
    assert chosen(cohort, smoothness=0.5) == chosen(cohort, priors="paper") == (0.5, 0.5)
    assert chosen(cohort, smoothness=2.5) == (2.5, 2.5)
    assert chosen(cohort, visit_effects=False) == (0.5, None)


def test_global_intercepts_and_slopes_are_told_from_the_subjects_fields():
    options = {"chains": 1, "warmup": 40, "draws": 60}
    model = normfield.fit(profiles(1.5, 1.5), model="shreve", standardize=False, options=options)
    assert "1.5 for the visit effects and 1.5 for the other" in model.diagnostics()["notes"][0]
    posterior = model.summary().set_index("parameter")
    for name, truth in TRUTH.items():
        assert abs(posterior.at[name, "mean"] - truth) < 4 * posterior.at[name, "sd"] < truth


def test_a_global_effect_that_is_still_far_off_is_not_made_heavy():
    chain = chain_for(profiles(1.5, 1.5), smoothness=1.5)
    tuning, point, signed = Tuning(chain.target), chain.point, chain.hierarchy.signed
    tuning.mean["curvature"] = np.eye(chain.hierarchy.size)
    for count, scatter in enumerate([3, -3, 3, -3], start=1):
        tuning.observe(point._replace(gradient=0 * point.gradient + 100 + scatter), 1 / count)
    assert len(signed) == 3
    assert_allclose(tuning.mass().diagonal()[signed], 3**2)


@pytest.mark.parametrize("truth", [(0.5, 1.5), (1.5, 1.5)])
def test_a_saved_model_has_each_levels_kernel_and_global_effects(truth, tmp_path):
    cohort, options = profiles(*truth), {"chains": 1, "warmup": 10, "draws": 10}
    normfield.fit(cohort, model="shreve", standardize=False, options=options, out=tmp_path / "m.nc")
    fitted = normfield.load(tmp_path / "m.nc")._saved.fitted
    value = {name: draws[0] for name, draws in fitted._scalars.items()}
    subject, visit = fitted._covariances(0)
    for covariance, nu, name in (
        (subject[:25, :25], truth[0], "subject_{}_intercept"),
        (subject[25:50, 25:50], truth[0], "subject_{}_slope"),
        (visit, truth[1], "visit_{}"),
    ):
        sd, length, shift = (
            value.get(name.format(x), 0) for x in ("sd", "lengthscale", "global_sd")
        )
        assert (shift > 0) == (nu > 0.5)
        expected = cross_covariance(DISTANCE, [sd], [length], [], nu) + shift**2
        assert_allclose(covariance, expected, rtol=1e-5)
