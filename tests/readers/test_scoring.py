"""Reading new files as the fit's were read, and flagging what lies outside the fit."""

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.readers._flags import flags, profile
from normfield.readers._read import read
from normfield.readers._recipe import Recipe
from tests.readers.tables import DATES, REGIONS, assert_holds, noted, reading, saved, wide

NEEDED = ["age", "sex"]


def as_fitted(fit, *sources, needed=NEEDED, **changes):
    """Through JSON, as a model file keeps the recipe."""
    recipe = replace(Recipe(**json.loads(json.dumps(asdict(fit.recipe)))), **changes)
    return read(sources, recipe, needed=needed, space=fit.cohort.space)


@pytest.fixture(scope="module")
def fit():
    return reading(wide(), needed=NEEDED)


def test_one_row_in_another_order_case_and_spelling(fit, tmp_path):
    names = {"subject": "ID", "age": "AGE", "sex": "Sex", REGIONS[0]: "L_cuneus_thickavg"}
    row = wide()[:1].assign(sex="m", lh_insula_thickness=3.0).rename(columns=names)
    found = as_fitted(fit, saved(tmp_path, row.iloc[:, ::-1], sep=";", decimal=","))
    assert_holds(found, wide()[:1])
    assert found.cohort.space is fit.cohort.space


def test_a_long_table_is_scored_by_a_wide_fit_and_back(fit):
    long = wide().melt(["subject", "age", "sex", "visit"], var_name="roi")
    assert_holds(as_fitted(fit, long))
    assert_holds(as_fitted(reading(long, region_column="roi", value_column="value"), wide()))


def test_the_graph_file_is_not_needed_again(tmp_path):
    path = saved(tmp_path, pd.DataFrame({"a": REGIONS[:1], "b": REGIONS[3:]}))
    fit = reading(wide(), graph=path)
    (tmp_path / "data.csv").unlink()
    assert as_fitted(fit, wide()).cohort.space.edges.tolist() == [[0, 3]]


def test_absent_regions_are_missing_but_another_measure_is_refused(fit):
    found = as_fitted(fit, wide().drop(columns=REGIONS[1]))
    assert_holds(found, wide().assign(**{REGIONS[1]: np.nan}))
    assert noted(found, "lack 1 of", REGIONS[1])
    with pytest.raises(InputError, match="none of the model's regions"):
        as_fitted(fit, wide().rename(columns=lambda name: name.replace("thickness", "area")))


def test_an_absent_covariate_is_refused(fit):
    with pytest.raises(InputError, match="column 'sex'"):
        as_fitted(fit, wide().drop(columns="sex"))


def test_another_coding_reaches_the_model_as_unseen_levels(fit):
    found = as_fitted(fit, wide().assign(sex=[1, 1, 0, 0] * 2))
    assert set(found.cohort.covariates["sex"]) == {"0", "1"}
    fit = reading(wide().assign(arm=["01", "A", "B", "B"] * 2), needed=["arm"])
    found = as_fitted(fit, wide().assign(arm="01"), needed=["arm"])
    assert set(found.cohort.covariates["arm"]) == {"01"}


def test_the_order_of_dates_is_remembered():
    dates = pd.to_datetime(DATES).strftime("%m/%d/%Y")
    fit = reading(wide().assign(date=dates), time="date")
    new = wide()[:2].assign(date=["01/02/2020", "01/03/2020"])
    assert as_fitted(fit, new).cohort.time[1] == 1 / 365.25


def test_dates_and_numbers_do_not_stand_in_for_each_other():
    dates, numbers = wide().assign(when=DATES), wide().assign(when=[0, 400] * 4)
    with pytest.raises(InputError, match="should hold dates"):
        as_fitted(reading(dates, time="when"), numbers)
    with pytest.raises(InputError, match="fitted on numbers"):
        as_fitted(reading(numbers, time="when"), dates)


def test_an_unnamed_column_is_not_remembered_as_the_id(tmp_path):
    wide().set_index("subject").rename_axis(None).to_csv(tmp_path / "fit.csv")
    wide().to_csv(tmp_path / "new.csv")
    assert_holds(as_fitted(reading(tmp_path / "fit.csv"), tmp_path / "new.csv"))


def flagged(fit, frame):
    known = json.loads(json.dumps(profile(fit.cohort, NEEDED), allow_nan=False))
    text, notes = flags(as_fitted(fit, frame).cohort, known)
    return list(text), " ".join(notes)


def test_the_fitted_visits_raise_no_flag(fit):
    assert flagged(fit, wide()) == ([""] * 8, "")


def test_ages_beyond_the_fit_or_in_months_are_flagged(fit):
    frame = wide()
    frame.loc[[0, 7], "age"] = [20, 69.7 * 12]
    text, notes = flagged(fit, frame)
    assert text == ["age_out_of_range", *[""] * 6, "age_out_of_range;age_units"]
    assert "30.5 to 69.7" in notes
    assert "1 visit ('s04'): 'age' may be in months" in notes


@pytest.mark.parametrize(
    ("regions", "factor", "flag"),
    [
        (REGIONS, 0.1, "measure_units"),
        (REGIONS[:2], 10, "measure_units"),
        (REGIONS[:1], 1000, "measure_units"),
        (REGIONS, 0.6, ""),  # Severe atrophy is no change of units.
    ],
)
def test_measures_in_other_units_are_flagged(fit, regions, factor, flag):
    frame = wide()
    frame.loc[2, regions] *= factor
    assert flagged(fit, frame)[0] == ["", "", flag, *[""] * 5]


def test_a_profile_holds_no_subjects_values():
    frame = wide().assign(age=wide()["age"] + 0.0123)
    known = profile(reading(frame).cohort, ["age"])
    assert known["ranges"] == {"age": [30.5, 69.8]}


def test_a_value_near_zero_is_no_change_of_units_where_the_fit_crossed_zero():
    frame = pd.DataFrame({"subject": range(100), "age": 50.0, "sex": "F"})
    frame[["r1", "r2", "r3"]] = np.random.default_rng(0).uniform(2, 3, (100, 3))
    frame.loc[:1, "r1"] = [-0.5, 0.001]
    assert set(flagged(reading(frame, needed=NEEDED), frame)[0]) == {""}
