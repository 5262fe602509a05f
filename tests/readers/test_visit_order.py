"""Ages that are capped or tie, and the labels of visits."""

import numpy as np
import pytest

from normfield._errors import InputError
from normfield.readers import read
from tests.readers.tables import REGIONS, assert_holds, noted, reading, saved, wide


def tied(*labels):
    return wide().assign(age=np.repeat([30.5, 45.5, 52.5, 68.5], 2), visit=list(labels) * 4)


@pytest.mark.parametrize(
    "labels",
    [
        ("pre", "post"),
        ("Pre-Op", "Post-Op"),
        ("before", "after"),
        ("test", "retest"),
        ("screening", "baseline"),
        ("baseline", "after"),
        ("post", "followup"),
        ("follow-up", "final"),
        ("FU2", "FU10"),
        ("third", "fourth"),
        ("ses-baseline", "ses-1year"),
        ("baseline_year_1_arm_1", "2_year_follow_up_y_arm_1"),
        ("6_month_follow_up_arm_1", "1_year_follow_up_y_arm_1"),
        ("sc", "m06"),
        ("1.5 years", "3 years"),
        ("week 12", "month 6"),
        ("ses-02A", "ses-10A"),
        ("BL", "V04"),
    ],
    ids=" < ".join,
)
def test_usual_labels_order_visits_of_one_age(labels):
    frame = tied(*labels)
    for rows in (frame, frame[::-1]):
        assert_holds(result := reading(rows, time="age"), frame)
    assert noted(result, "put in order by their labels", ", then ")


@pytest.mark.parametrize(
    "labels", [("sham", "active"), ("B", "A"), ("m06", "visit3"), ("6m pre", "3m pre")], ids=str
)
def test_unknown_labels_are_refused_until_their_order_is_given(labels):
    frame = tied(*labels)
    with pytest.raises(InputError, match=r"do not show which came first.*--visit-order"):
        reading(frame, time="age")
    assert_holds(reading(frame[::-1], time="age", visit_order=labels), frame)
    assert_holds(reading(frame.assign(age=wide()["age"])))


def test_the_given_order_must_name_every_label_and_may_be_the_time():
    frame = tied("sham", "active").drop(columns="age")
    assert list(reading(frame, visit_order=("sham,active",)).cohort.time) == [1, 2] * 4
    assert_holds(reading(tied(2, 1), time="age", visit_order=("2,1",)), tied(2, 1))
    assert list(reading(tied(2, 1), visit_order=("2,1",)).cohort.values[0]) == list(
        wide()[REGIONS].iloc[0]
    )
    with pytest.raises(InputError, match=r"must list every label.*'active', 'sham'"):
        reading(tied("sham", "active"), visit_order=("sham,activ",))


def test_labels_that_are_durations_give_the_time_in_years():
    fit = reading(tied("bl", "m06"))
    assert list(fit.cohort.time) == [0, 0.5] * 4
    for row in (0, 1):
        alone = read([tied("bl", "m18").iloc[[row]]], fit.recipe, space=fit.cohort.space)
        assert list(alone.cohort.time) == [1.5 * row]


def oasis2():
    """Whole-year ages, of which only one pair ties."""
    frame = wide().iloc[np.tile(range(8), 4)].reset_index(drop=True)
    frame[REGIONS] += np.arange(32)[:, None] / 1000
    columns = {
        "Subject ID": [f"OAS2_{i // 2:04}" for i in range(32)],
        "Visit": [1, 2] * 16,
        "MR Delay": [0, 200, *[0, 700] * 15],
        "M/F": frame["sex"],
        "Age": [70, 70, *[70, 72] * 15],
    }
    return frame[REGIONS].assign(**columns)


def test_an_elapsed_time_replaces_whole_years_that_tie():
    result = reading(oasis2()[::-1])
    np.testing.assert_array_equal(result.cohort.time, oasis2()["MR Delay"])
    assert noted(result, "'Age' does not tell", "'MR Delay'")


@pytest.mark.parametrize("absent", ["Visit", "MR Delay"])
def test_a_visit_number_or_elapsed_time_orders_ages_that_tie(absent):
    result = reading(oasis2().drop(columns=absent)[::-1], time="Age")
    np.testing.assert_array_equal(result.cohort.values, oasis2()[REGIONS])
    assert noted(result, "OAS2_0000", "put in order by")


def test_a_countdown_is_not_taken_for_the_time():
    frame = tied(1, 2).assign(years_to_onset=[5, 3] * 4)
    np.testing.assert_array_equal(reading(frame).cohort.values, frame[REGIONS])


def test_a_time_that_runs_against_the_labels_is_noted():
    frame = wide().assign(visit=[2, 1, *[1, 2] * 3])
    assert noted(reading(frame), "'007'", "another order than their labels")


@pytest.mark.parametrize("cap", ["89+", ">89", "\N{GREATER-THAN OR EQUAL TO}89", "89 or older"])
def test_a_capped_age_is_its_number(tmp_path, cap):
    frame = wide().assign(age=[*wide()["age"][:7], cap])
    people = saved(tmp_path, frame[["subject", "visit", "age"]])
    for result in (reading(frame), reading(frame.drop(columns="age"), covariates=(people,))):
        assert_holds(result, frame.assign(age=[*wide()["age"][:7], 89]))
        assert noted(result, cap, "read as that number")


@pytest.mark.parametrize("before", ["week -2", "week_-2", "-2 weeks", "Week \N{MINUS SIGN}2"])
def test_a_label_may_lie_before_the_baseline(before):
    frame = tied(before, "week 1")
    assert_holds(reading(frame[::-1], time="age"), frame)
    result = reading(frame[::-1])
    np.testing.assert_allclose(result.cohort.time, np.array([-14, 7] * 4) / 365.25)
    assert noted(result, f"'{before}' is -0.0383, 'week 1' is 0.0192")


@pytest.mark.parametrize("labels", [("day-14", "day7"), ("T-2", "T0")], ids=str)
def test_a_hyphen_that_may_be_a_minus_is_refused(labels):
    with pytest.raises(InputError, match="may be a minus"):
        reading(tied(*labels))
    np.testing.assert_allclose(reading(tied("month-6", "month-12")).cohort.time[:2], [0.5, 1])
