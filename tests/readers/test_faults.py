import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from tests.readers.tables import REGIONS, assert_holds, noted, reading, saved, wide

SEXES = wide()[["subject", "sex"]][::2]
MEASURES = wide().drop(columns="sex")


def test_one_missing_cell_costs_only_that_cell():
    frame = wide()
    frame.loc[3, REGIONS[2]] = np.nan
    found = reading(frame)
    assert_holds(found, frame)
    assert dict(found.facts)["missing cells"] == "1 (3.12%)"


@pytest.mark.parametrize(("value", "kind"), [(2.5, "constant"), (np.nan, "empty"), (0, "empty")])
def test_a_region_that_says_nothing_is_set_aside_by_name(value, kind):
    found = reading(wide().assign(**{REGIONS[0]: value}))
    assert_holds(found, regions=REGIONS[1:])
    assert noted(found, f"1 {kind} region", REGIONS[0])


@pytest.mark.parametrize("suffix", ["_thickness", ""])
def test_a_thickness_of_zero_is_a_reported_failure(suffix):
    frame, expected = wide(), wide()
    frame.loc[4, REGIONS[1]], expected.loc[4, REGIONS[1]] = 0, np.nan
    found = reading(frame.rename(columns=lambda name: name.replace("_thickness", suffix)))
    assert_holds(found, expected)
    assert noted(found, "failed measurement", "1 cell", "lh_lingual", "Müller")


def test_zero_is_a_value_in_residuals_and_in_other_measures():
    frame = wide()
    frame[REGIONS] -= frame[REGIONS].iloc[0]
    assert_holds(reading(frame), frame)
    fields = frame.rename(columns={name: f"l{i}" for i, name in enumerate(REGIONS)})
    assert_holds(reading(fields), frame)


def test_a_visit_with_no_measurement_is_set_aside():
    frame = wide()
    frame.loc[0, REGIONS] = 0
    found = reading(frame)
    assert_holds(found, frame[1:])
    assert noted(found, "no measurements", "007")


def test_thickness_in_other_units_is_doubted_in_a_fit():
    frame = wide()
    frame.loc[6:, REGIONS] *= 1000
    assert noted(reading(frame), "not in millimetres", "2 visits", "s04")


def test_numeric_codes_of_sex_and_site_are_categories():
    frame = wide().assign(sex=[1.0, 1, 0, 0] * 2, place=[10, 10, 2, 2] * 2, arm=[1, 2] * 4, iq=99)
    cohort = reading(frame, site="place", categorical=("arm",)).cohort
    assert list(cohort.site) == ["10", "10", "2", "2"] * 2
    assert list(cohort.covariates.iloc[0][["sex", "arm", "iq"]]) == ["1", "1", 99.0]


def test_case_and_spaces_do_not_make_levels_or_subjects():
    frame = wide().assign(sex=["M", " m", "F", "F ", "f", "F", "M", "M"])
    frame.loc[5, "subject"] = " müller "
    found = reading(frame, needed=["sex"])
    assert_holds(found)
    assert noted(found, "'m' as 'M'")
    assert noted(found, "'Müller', 'müller'")


def test_two_codings_of_sex_are_doubted():
    found = reading(wide().assign(sex=list("MMFF001M")))
    assert noted(found, "coded in two ways")
    assert noted(found, "conflicts between the visits of 1 subject", "s04")


def test_a_word_in_a_numeric_covariate_is_refused_only_if_it_is_used(tmp_path):
    path = saved(tmp_path, wide().assign(iq=[100, 101, "high", *range(5)]))
    assert_holds(reading(path))
    with pytest.raises(InputError, match="line 4, column 'iq': 'high'"):
        reading(path, needed=lambda columns: [c for c in columns if c == "iq"])


def test_rows_without_an_id_are_counted(tmp_path):
    frame = wide()
    frame.loc[7, "subject"] = None
    found = reading(saved(tmp_path, frame))
    assert_holds(found, frame[:7])
    assert noted(found, "1 row with no 'subject'", "'9'")


def test_a_repeated_row_counts_once():
    found = reading(pd.concat([wide(), wide()[2:3]]))
    assert_holds(found)
    assert noted(found, "1 duplicate visit", "'7'")


def test_duplicate_visits_that_differ_are_refused_averaged_or_dropped():
    again, mean = wide()[:1], wide()
    again = again.assign(**{REGIONS[0]: again[REGIONS[0]] + 0.2})
    mean.loc[0, REGIONS[0]] += 0.1
    frame = pd.concat([wide(), again])
    with pytest.raises(InputError, match=r"1 duplicate visit \('007'\)"):
        reading(frame)
    assert_holds(reading(frame, duplicates="mean"), mean)
    assert_holds(reading(frame, duplicates="drop"), wide()[1:])


def test_different_visits_with_identical_measures_are_named():
    frame = wide()
    frame.loc[7, REGIONS] = frame.loc[0, REGIONS]
    found = reading(frame)
    assert_holds(found, frame)
    assert noted(found, "2 visits", "identical", "007 = s04")


def test_conflicting_covariate_rows_are_named_and_not_guessed():
    rows = pd.concat([SEXES, pd.DataFrame({"subject": ["7", "s04"], "sex": ["M", "m"]})])
    for table in (rows, rows[::-1]):
        found = reading(MEASURES, covariates=(table,))
        assert list(found.cohort.covariates["sex"].isna()) == list(wide()["subject"] == "7")
        assert noted(found, "conflicting rows for 1 subject", "'7'", "'sex'")


def test_the_measures_table_comes_before_a_conflicting_covariate():
    found = reading(wide(), covariates=(SEXES.assign(sex="F"),))
    assert_holds(found)
    assert noted(found, "conflicting 'sex' for 4 visits", "'007', 's04'")


def test_ids_that_fail_to_join_are_named_on_both_sides():
    found = reading(MEASURES, covariates=(SEXES.assign(subject=["07", "7", "sub-Müller", "S04"]),))
    assert list(found.cohort.covariates["sex"].fillna("?")) == list("??FFFFMM")
    assert noted(found, "no row for 2 visits", "'007'", "Leading zeros")
    assert noted(found, "1 row with no measurements", "'07'")


def test_tables_with_no_id_in_common_are_refused():
    with pytest.raises(InputError, match=r"No row of.*'007'.*'a'"):
        reading(MEASURES, covariates=(SEXES.assign(subject=list("abcd")),))
