import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._cohorts import refund_dti, visual_fields
from benchmarks.stgp_forecast import against_own_mean, covered, held_out
from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.evaluate._metrics import coverage
from normfield.generators._stgp import lattice
from normfield.models._contract import Request
from normfield.models.stgp._calibration import Calibration
from normfield.models.stgp._fit import fit
from normfield.models.stgp._fitted import FittedSTGP
from normfield.models.stgp._settings import Settings
from normfield.space import Space
from tests.models.stgp.phantoms import phantom

QUICK = Settings(clusters=2, block=16, reml_blocks=8, folds=3, components=3, degree=2)
REQUEST = Request("stgp", "sex + age")


@pytest.fixture(scope="module")
def cohort():
    """Irregular times, missed visits, 5% of cells missing and one constant location."""
    whole = phantom("study_2", shape=[8, 8], subjects=140).cohort
    values = np.where(
        np.random.default_rng(1).random(whole.values.shape) < 0.05, np.nan, whole.values
    )
    values[:, 5] = 0
    return replace(whole, values=values)


@pytest.fixture(scope="module")
def train(cohort):
    return cohort.take(cohort.subject_index < 40)


@pytest.fixture(scope="module")
def few(cohort):
    return cohort.take((cohort.subject_index >= 40) & (cohort.subject_index < 44))


@pytest.fixture(scope="module")
def model(train):
    return fit(train, REQUEST, QUICK)


def test_new_subjects_get_calibrated_forecasts_despite_gaps(model, cohort):
    test = cohort.take(cohort.subject_index >= 40)
    cells = model.predict(test).cells
    later = np.isfinite(test.values * cells["forecast"])
    error = (test.values - cells["forecast"])[later]
    assert 0.92 < coverage(error, cells["forecast_sd"][later]) < 0.97
    assert error.std() < 0.7 * (test.values - cells["expected"])[later].std()
    assert np.isnan(cells["forecast"][test.visit == 1]).all()
    assert np.isfinite(np.delete(cells["forecast_sd"][test.visit > 1], 5, axis=1)).all()
    assert np.isnan(cells["expected"][:, 5]).all()
    assert "voxel_0_5" in model.diagnostics()["notes"][0]


def test_a_forecast_uses_the_subject_s_earlier_visits_only(model, few):
    whole = model.predict(few)
    rows = (few.subject_index == 2) & (few.visit <= 3)
    part = few.take(rows)
    changed = replace(part, values=part.values + 9 * (part.visit == 3)[:, None])
    for name, array in model.predict(changed).cells.items():
        np.testing.assert_allclose(array, whole.cells[name][rows])


def test_draws_from_the_model_have_its_own_z_scores(model, cohort):
    drawn = replace(cohort, values=model.replicate(cohort, np.random.default_rng(0)))
    cells = replace(model, calibration=Calibration()).predict(drawn).cells
    z = (drawn.values - cells["forecast"]) / cells["forecast_sd"]
    squares = np.nanmean(z[cohort.visit > 1] ** 2, axis=1)
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(squares))
    squares = np.nanmean(((drawn.values - cells["expected"]) / cells["expected_sd"]) ** 2, axis=1)[
        cohort.first_rows
    ]
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(squares))


@pytest.mark.parametrize(
    "changes",
    [{}, {"covariance": "autoregressive", "smooth": "age", "curves": "dense", "clock": "elapsed"},
     {"covariance": "independent", "components": 0, "knots": 0, "folds": 1}],
)  # fmt: skip
def test_the_file_holds_the_whole_model_and_no_subject(train, few, tmp_path, changes):
    model = fit(train, REQUEST, replace(QUICK, **changes))
    for name, group in model.to_groups().items():
        group.to_netcdf(
            tmp_path / "m.nc",
            mode="a" if (tmp_path / "m.nc").exists() else "w",
            group=name,
            engine="h5netcdf",
        )
        assert not {len(train), len(train.subjects)} & set(
            group.drop_dims("rank", errors="ignore").sizes.values()
        )
    assert b"sub-00" not in (tmp_path / "m.nc").read_bytes()
    groups = xr.open_groups(tmp_path / "m.nc", engine="h5netcdf")
    loaded = FittedSTGP.from_groups(
        {name.strip("/"): group.load() for name, group in groups.items()}
    )
    for name, array in model.predict(few).cells.items():
        np.testing.assert_array_equal(loaded.predict(few).cells[name], array)
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    for name, table in model.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)


def test_units_of_value_time_and_space_do_not_matter(model, train, few):
    def converted(c):
        space = replace(c.space, coords=c.space.coords * 4 - 50)
        return replace(c, values=c.values * 1024 + 7, time=c.time * 32, space=space)

    ours, theirs = (
        model.predict(few).cells,
        fit(converted(train), REQUEST, QUICK).predict(converted(few)).cells,
    )
    np.testing.assert_allclose((theirs["forecast"] - 7) / 1024, ours["forecast"], atol=0.01)
    np.testing.assert_allclose(theirs["forecast_sd"] / 1024, ours["forecast_sd"], rtol=0.01)


def test_the_clock_starts_at_entry_when_subjects_differ_in_age(model, train):
    aged = replace(train, time=train.time + 5.0 * train.subject_index)
    assert not model.elapsed
    assert fit(aged, Request("stgp"), replace(QUICK, covariance="independent")).elapsed


def test_no_matrix_of_all_voxels_by_all_voxels_is_formed():
    space, rng = lattice((100, 100)), np.random.default_rng(0)
    subject, time = np.repeat(list("abcdef"), 2), np.tile([0.0, 1], 6)
    noise = Cohort(
        rng.normal(size=(12, len(space))), subject, time, pd.DataFrame(index=range(12)), space
    )
    tracemalloc.start()
    fit(noise, Request("stgp"), replace(QUICK, block=48, folds=1, bandwidths=(2,))).predict(noise)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(space) ** 2  # Bytes: less than even a boolean matrix.


def test_unfit_cohorts_are_refused(train):
    cases = {
        "coordinates. Give --coords": replace(train, space=Space(train.space.names)),
        "two or more times, but there are 0": train.take(train.visit == 1),
        "locations whose values vary": replace(train, values=train.values * 0),
    }
    for message, cohort in cases.items():
        with pytest.raises(InputError, match=message):
            fit(cohort, REQUEST, QUICK)
    with pytest.raises(InputError, match="Drop --inference"):
        fit(train, Request("stgp", inference="nuts"), QUICK)
    with pytest.raises(InputError, match="smooth=sex must name a numeric"):
        fit(train, REQUEST, Settings(smooth="sex"))


@pytest.mark.parametrize(
    "option",
    [
        {"covariance": "gneting"},
        {"clusters": 0},
        {"bandwidths": (1,)},
        {"explained": 90},
        {"block": 10**5},
    ],
)
def test_impossible_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Settings(**option)


@pytest.mark.realdata
def test_callosal_forecasts_beat_the_subject_s_own_mean():
    cohort = refund_dti(least_visits=3)
    error, sd = held_out(cohort, Settings())
    excess, standard_error = against_own_mean(cohort, error)
    assert len(cohort.subjects) == 56
    assert excess < -2 * standard_error
    assert 0.92 < covered(error, sd, cohort.is_last[:, None]) < 0.97


@pytest.mark.realdata
def test_visual_field_forecasts_match_the_own_mean_and_cover_damaged_locations():
    cohort = visual_fields()
    error, sd = held_out(cohort, Settings())
    excess, standard_error = against_own_mean(cohort, error)
    assert excess < standard_error
    assert 0.94 < covered(error, sd, cohort.is_last[:, None]) < 0.96
    assert 0.92 < covered(error, sd, cohort.values - error < 15) < 0.98


def test_a_given_partition_is_used_at_the_modelled_locations(train):
    halves = np.where(train.space.coords[:, 0] < 3, 7, 2)
    clusters = fit(train, REQUEST, replace(QUICK, folds=1), halves).images()["clusters"]
    np.testing.assert_array_equal(np.delete(clusters, 5), np.delete(1 + (halves == 7), 5))


@given(st.integers(0, 10_000))
def test_tiny_and_ragged_cohorts_get_finite_forecasts(seed):
    rng = np.random.default_rng(seed)
    counts = np.r_[rng.integers(2, 5, 4), rng.integers(1, 11, rng.integers(4))]
    time = np.concatenate([np.r_[0, np.sort(rng.integers(1, 4, m - 1))] for m in counts]) * 1.0
    coords = rng.integers(0, 9, (rng.integers(6, 14), rng.integers(1, 4))) * 1.0
    values = rng.normal(size=(len(time), len(coords))) * 10.0 ** rng.integers(-6, 6)
    values[:, 4:][rng.random(values[:, 4:].shape) < 0.3] = np.nan
    values[:, 0] = time
    subject = np.repeat(np.arange(len(counts)).astype(str), counts)
    space = Space(tuple(map(str, range(len(coords)))), coords=coords)
    cohort = Cohort(values, subject, time, pd.DataFrame(index=range(len(time))), space)
    settings = Settings(
        covariance=rng.choice(["gneiting", "autoregressive", "independent"]),
        curves=rng.choice(["dense", "sparse"]),
        clusters=rng.integers(1, 4),
        folds=rng.choice([1, 2, 9]),
        block=rng.choice([2, 64]),
        reml_blocks=2,
    )
    model = fit(cohort, Request("stgp", standardize=rng.random() < 0.5), settings)
    prediction = model.predict(cohort)
    assert (prediction.cells["forecast_sd"][cohort.visit > 1][:, model.modelled] > 0).all()
    assert np.isfinite(prediction.cells["forecast"][cohort.visit > 1][:, model.modelled]).all()
    assert np.isfinite(prediction.visits["log_density"]).all()


def test_options_that_do_not_apply_are_named(train):
    settings = Settings(covariance="independent", clusters=3, components=2, explained=0.5, folds=1)
    notes = fit(train, REQUEST, settings).diagnostics()["notes"]
    assert [note for note in notes if note.startswith("Ignored")] == [
        "Ignored 'clusters', which --option covariance=independent does not use.",
        "Ignored 'explained', which --option components=N does not use.",
    ]
    assert not Settings(clusters=3, explained=0.5, degree=2).unused()
