from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield._errors import InputError
from normfield.readers._dates import as_days
from tests.readers.tables import DATES, assert_holds, noted, reading, saved, wide

YEARS = np.array([0, 447, 0, 470] * 2) / 365.25


def dated(cells):
    return wide().drop(columns="age").assign(date=list(cells))


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT10:30:00Z", "%d/%m/%Y", "%m/%d/%Y"],
        *["%d.%m.%y", "%m/%d/%y 9:05 PM", "%d-%b-%Y", "%B %d, %Y", "%d%b%Y"],
    ],
)
def test_dates_are_years_since_the_first_visit(tmp_path, spelling):
    found = reading(saved(tmp_path, dated(pd.to_datetime(DATES).strftime(spelling))))
    np.testing.assert_allclose(found.cohort.time, YEARS)
    np.testing.assert_allclose(found.cohort.covariates["date"], YEARS)


def test_typed_dates_and_spreadsheet_serials(tmp_path):
    moments = pd.to_datetime(DATES)
    dated(moments).to_excel(tmp_path / "book.xlsx", index=False)
    serials = (moments - pd.Timestamp("1899-12-30")).days
    for source in (dated(moments), tmp_path / "book.xlsx", dated(serials)):
        np.testing.assert_allclose(reading(source).cohort.time, YEARS)


@given(st.lists(st.dates(date(1900, 1, 1), date(2100, 1, 1)), min_size=1), st.booleans())
def test_dates_agree_with_the_calendar(days, day_first):
    spelling, order = ("%d/%m/%Y", "dmy") if day_first else ("%m/%d/%Y", "mdy")
    found, _ = as_days(pd.Series([day.strftime(spelling) for day in days]), order)
    assert list(found) == [(day - date(1970, 1, 1)).days for day in days]


def test_a_date_in_doubt_is_refused_until_chosen():
    frame = dated(["01/02/2020", "01/03/2020"] * 4)
    with pytest.raises(InputError, match=r"'01/02/2020'.*--date-order"):
        reading(frame)
    assert reading(frame, date_order="dmy").cohort.time[1] == 29 / 365.25
    assert reading(frame, date_order="mdy").cohort.time[1] == 1 / 365.25


@pytest.mark.parametrize("cell", ["2021-02-30", "soon", "31/31/2020"])
def test_what_is_no_date_is_named(cell):
    with pytest.raises(InputError, match=cell):
        reading(dated([*DATES[:7], cell]))


@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), ("days", 365.25)])
def test_ages_in_other_units_are_doubted_and_can_be_converted(unit, per_year):
    frame = wide().assign(age=wide()["age"] * per_year)
    assert noted(reading(frame), f"--time-unit {unit}")
    found = reading(frame, time_unit=unit)
    assert_holds(found)
    np.testing.assert_allclose(found.cohort.covariates["age"], wide()["age"])


def test_session_numbers_are_the_last_resort():
    found = reading(wide().drop(columns="age").assign(visit=["ses-2", "ses-10"] * 4))
    assert list(found.cohort.time) == [2, 10] * 4
    assert noted(found, "gaps between visits")


def test_equal_ages_are_ordered_by_session():
    frame = wide().assign(age=40.0, visit=["ses-2", "ses-10"] * 4)
    found = reading(frame[::-1], time="age")
    assert_holds(found, frame)
    assert noted(found, "4 subjects", "same 'age'", "'2', then '10'")


def test_a_cross_sectional_cohort_needs_no_time_and_its_limit_is_said():
    found = reading(wide()[::2].drop(columns=["age", "visit"]))
    assert list(found.cohort.time) == [0] * 4
    assert noted(found, "cannot separate")
    assert not noted(reading(wide()[1:]), "cannot separate")


@pytest.mark.parametrize("gap", [np.nan, -999])
def test_a_visit_with_no_time_is_set_aside_by_name(gap):
    frame = wide()
    frame.loc[7, "age"] = gap
    found = reading(frame, time="age")
    assert_holds(found, frame[:7])
    assert noted(found, "Set aside 1 visit with no 'age'", "s04")


def test_a_word_among_the_ages_is_named():
    with pytest.raises(InputError, match=r"'40y' \(subject 's04'\)"):
        reading(wide().assign(age=[*range(7), "40y"]))


def test_age_bands_and_named_sessions_are_not_taken_for_the_time():
    found = reading(wide()[::2].assign(age=["22-25", "26-30"] * 2, visit="baseline"))
    assert found.recipe.time is None
    assert list(found.cohort.covariates["age"]) == ["22-25", "26-30"] * 2


@pytest.mark.parametrize("dates", [["05122019", "13012020"], ["191205", "200103"]], ids=str)
def test_dates_without_marks_are_not_taken_for_numbers(dates):
    frame = wide().assign(date=dates * 4)
    with pytest.raises(InputError, match="Write them as 2024-02-01"):
        reading(frame, time="date")


def test_a_short_year_that_may_come_first_is_noted():
    frame = wide().assign(date=["19-12-05", "20-01-03"] * 4)
    assert noted(reading(frame, time="date"), "--date-order ymd")
    assert reading(frame, time="date", date_order="ymd").cohort.time[1] == 29 / 365.25


@pytest.mark.parametrize("code", [-1, -9, -99])
def test_a_negative_code_is_no_age_unless_the_ages_are_centred(code):
    frame = wide()
    frame.loc[0, "age"] = code
    assert_holds(reading(frame), wide()[1:])
    assert reading(frame, keep=("codes",)).cohort.time[0] == code
    frame.loc[2, "age"] = -0.5
    assert reading(frame).cohort.time[0] == code
