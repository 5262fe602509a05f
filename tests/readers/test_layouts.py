import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield._errors import InputError
from tests.readers.tables import DATES, IDS, REGIONS, assert_holds, noted, reading, saved, wide

KEYS = ["subject", "visit", "age", "sex"]
LEFT, RIGHT = REGIONS[:2], REGIONS[2:]


def long():
    return wide().melt(KEYS, var_name="region")


def test_subject_time_regions_and_atlas_are_recognised_and_told():
    found = reading(wide().assign(eTIV=1.5e6, lh_MeanThickness_thickness=2.5))
    assert_holds(found)
    assert (found.recipe.subject, found.recipe.time, found.recipe.atlas) == ("subject", "age", "dk")
    assert found.facts[:4] == (
        ("subjects", "4"),
        ("visits", "8"),
        ("regions", "4"),
        ("missing cells", "0"),
    )
    assert found.notes == ()


@given(st.permutations(range(8)), st.permutations(list(wide())))
def test_row_and_column_order_never_matter(rows, columns):
    found = reading(wide().iloc[rows][columns])
    assert_holds(found)
    assert found.facts == reading(wide()).facts


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subject": "code"}, "subject column is not clear.*--subject"),
        ({"sex": "participant_id"}, "may be 'participant_id', 'subject'"),
        ({"age": "AgePET", "visit": "AgeCog"}, "time may be 'AgeCog', 'AgePET'"),
        ({"age": "p", "visit": "q"}, "several rows for 4 subjects.*--time"),
        (dict(zip(REGIONS, "pqrs", strict=True)), "regions.*not clear.*--regions"),
        ({REGIONS[0]: "lh_G_cuneus_thickness"}, "--atlas"),
    ],
)
def test_what_is_ambiguous_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        reading(wide().rename(columns=change))


def test_row_numbers_are_not_ids(tmp_path):
    wide().rename(columns={"subject": "code"}).to_csv(tmp_path / "data.csv")
    with pytest.raises(InputError, match="--subject"):
        reading(tmp_path / "data.csv")


@pytest.mark.parametrize("option", ["subject", "time", "site", "icv", "value_column"])
def test_a_misspelt_column_is_refused(option):
    with pytest.raises(InputError, match=r"names the column 'agee'.*Did you mean 'age'"):
        reading(wide(), **{option: "agee"})


def test_patterns_skip_totals_but_a_name_takes_one():
    frame = wide().assign(lh_MeanThickness_thickness=np.arange(8) / 8 + 2)
    found = reading(frame, regions=("*_THICKNESS",))
    assert_holds(found)
    assert noted(found, "lh_MeanThickness_thickness")
    assert_holds(reading(frame.assign(site=[1, 2] * 4), regions=("*",)))
    assert len(reading(frame, regions=("rh_*", "lh_MeanThickness_thickness")).cohort.space) == 3
    with pytest.raises(InputError, match="matches no column"):
        reading(frame, regions=("*_area",))


def test_numbered_columns_are_regions_in_numerical_order():
    frame = wide().rename(columns=dict(zip(REGIONS, ["p1", "p2", "p10", "p11"], strict=True)))
    found = reading(frame[sorted(frame)])
    assert found.cohort.space.names == ("p1", "p2", "p10", "p11")
    assert found.cohort.space.edges is None


def test_measures_are_chosen_and_volumes_divided():
    volumes = ["lh_cuneus_volume", "Left-Hippocampus"]
    frame = wide().assign(eTIV=np.linspace(1e6, 2e6, 8))
    frame[volumes] = 1000 * frame[LEFT]
    assert_holds(reading(frame))
    frame.loc[0, "eTIV"] = 0
    found = reading(frame, measure="volume", icv="auto")
    np.testing.assert_allclose(found.cohort.values, frame[volumes].div(frame["eTIV"], axis=0)[1:])
    assert noted(found, "Set aside 1 visit", "eTIV", "007")
    with pytest.raises(InputError, match="no region is one"):
        reading(frame, icv="eTIV")


def test_long_tables():
    assert_holds(reading(long().sample(frac=1, random_state=0)))
    renamed = long().rename(columns={"region": "where", "value": "mm"})
    assert_holds(reading(renamed, region_column="where", value_column="mm"))
    with pytest.raises(InputError, match="--value-column"):
        reading(long().rename(columns={"value": "mm"}))


def test_long_table_with_hemispheres_and_several_measures():
    frame = long().rename(columns={"value": "thickness"})
    frame[["hemi", "region"]] = frame["region"].str.split("_", expand=True)[[0, 1]]
    found = reading(frame.assign(area=frame["thickness"] * 500))
    assert_holds(found)
    assert found.cohort.space.names == tuple(REGIONS)


def test_long_table_with_absent_and_repeated_rows():
    expected = wide()
    expected.loc[0, REGIONS[0]] = np.nan
    assert_holds(reading(long()[1:]), expected)
    assert noted(reading(pd.concat([long(), long()[:1]])), "1 duplicate row")
    with pytest.raises(InputError, match=r"different values.*'007'"):
        reading(pd.concat([long(), long()[:1].assign(value=9.0)]))


def test_a_region_of_residence_does_not_make_a_table_long():
    assert_holds(reading(wide().assign(region=list("NNSSNNSS"), weight=70.0)))


@pytest.mark.parametrize("keys", [["subject", "visit"], ["subject", "age"]])
def test_hemispheres_and_further_visits(keys):
    frame = wide()
    left, right = frame[KEYS + LEFT], frame[keys + RIGHT][::-1]
    assert_holds(reading(right, left))
    assert_holds(reading(left[::2], right[::2], left[1::2], right[1::2]))


def test_hemispheres_beside_a_table_of_both_under_other_spellings():
    frame = wide()
    both = frame[1::2].rename(columns={REGIONS[0]: "L_cuneus_thickavg", "age": "Age"})
    parts = [frame[KEYS + LEFT][::2], frame[KEYS + RIGHT][::2], both]
    assert_holds(reading(*parts, needed=["age"]))


def test_a_visit_that_one_hemisphere_lacks_is_kept():
    expected = wide()
    expected.loc[7, RIGHT] = np.nan
    found = reading(wide()[KEYS + LEFT], wide()[KEYS + RIGHT][:7])
    assert_holds(found, expected)
    assert noted(found, "lacks 1 visit", "s04")


def test_hemispheres_that_cannot_be_matched_are_refused():
    with pytest.raises(InputError, match="cannot be matched"):
        reading(wide()[KEYS + LEFT], wide()[["subject", *RIGHT]])


def test_two_spellings_of_a_region_in_one_table_are_merged():
    frame = wide()[KEYS].assign(**{"Left-Thalamus": 0.0, "Left-Thalamus-Proper": 0.0})
    frame.loc[:4, "Left-Thalamus"], frame.loc[5:, "Left-Thalamus-Proper"] = range(1, 6), [6, 7, 8]
    assert list(reading(frame).cohort.values[:, 0]) == list(range(1, 9))


def test_covariates_by_subject_and_by_visit(tmp_path):
    frame = wide()
    people = saved(
        tmp_path, frame[["subject", "sex"]][::2].rename(columns={"subject": "ID"}), "a.csv"
    )
    sessions = frame[["subject", "age"]].assign(session_id=["ses-01", "ses-02"] * 4)
    measures = frame.drop(columns=["age", "sex"])
    assert_holds(reading(measures, covariates=(people, saved(tmp_path, sessions, "b.csv"))))
    assert_holds(reading(people, measures, sessions))


def test_covariates_join_on_dates_however_spelt():
    frame = wide().drop(columns="visit").assign(date=DATES)
    other = frame[["subject", "age"]].assign(Date=pd.to_datetime(DATES).strftime("%d/%m/%Y"))
    assert_holds(reading(frame.drop(columns="age"), covariates=(other,)))


def test_covariates_of_people_reach_both_eyes():
    eyes = pd.concat([wide().assign(eye="OD"), wide().assign(eye="OS")]).drop(columns="sex")
    cohort = reading(eyes, covariates=(wide()[["subject", "sex"]][::2],)).cohort
    assert list(cohort.subjects[:2]) == ["007_OD", "007_OS"]
    assert list(cohort.covariates["sex"]) == list("MMMMFFFFFFFFMMMM")


def by_scan(names):
    return wide()[REGIONS].assign(**{"lh.aparc.thickness": names})


def test_bids_folder_with_sessions_files(tmp_path):
    frame = wide().assign(subject=[f"sub-{i}" for i in np.repeat(IDS, 2)])
    people = frame[["subject", "age", "sex"]][::2].rename(columns={"subject": "participant_id"})
    saved(tmp_path, people, "participants.tsv")
    for name, rows in frame.groupby("subject"):
        sessions = rows[["age"]].assign(session_id=["ses-1", "ses-2"])
        saved(tmp_path, sessions, f"{name}/{name}_sessions.tsv")
    names = [
        f"{s}_ses-0{v}.long.{s}" for s, v in zip(frame["subject"], frame["visit"], strict=True)
    ]
    found = reading(by_scan(names), covariates=(str(tmp_path),))
    assert_holds(found, frame)
    assert found.notes == ()


def test_ages_in_a_column_for_each_wave():
    frame = wide()
    people = frame.pivot(index=["subject", "sex"], columns="visit", values="age")
    for names in (["Age_W1", "Age_W2"], ["age", "age_ses02"]):
        table = people.set_axis(names, axis=1).reset_index()
        assert_holds(reading(frame.drop(columns=["age", "sex"]), covariates=(table,)))


@pytest.mark.parametrize("longitudinal", [True, False])
def test_qdec_table(tmp_path, longitudinal):
    frame = wide()
    scans = [f"scan{i}" for i in range(8)]
    qdec = pd.DataFrame({"fsid": scans, "fsid-base": frame["subject"], "years": [0, 1.2] * 4})
    qdec = qdec.assign(age=np.repeat(frame["age"][::2].to_numpy(), 2), sex=frame["sex"])
    path = saved(tmp_path, qdec, "long.qdec.table.dat", sep=" ")
    names = qdec["fsid"] + ".long." + qdec["fsid-base"] if longitudinal else scans
    found = reading(by_scan(names), covariates=(path,))
    assert_holds(found, frame.assign(age=qdec["years"]))
    assert noted(found, "'age' does not tell", "'years'")


def test_scans_are_found_under_any_column_of_the_covariates():
    scans = [f"x{i}" for i in range(8)]
    assert_holds(reading(by_scan(scans), covariates=(wide()[KEYS].assign(folder=scans),)))


def test_longitudinal_runs_supersede_their_inputs():
    runs = ["a_1.long.a", "a_2.long.a", "a", "a_1", "a_2", "b_1.long.b", "b", "b_1"]
    found = reading(by_scan(runs))
    np.testing.assert_array_equal(found.cohort.values, wide()[REGIONS].iloc[[0, 1, 5]])
    assert list(found.cohort.time) == [1, 2, 1]
    assert noted(found, "set aside (5:")


def test_images_are_found_beside_their_table(tmp_path):
    import nibabel as nib

    maps = np.random.default_rng(0).uniform(1, 2, (8, 2, 2, 2)).astype("float32")
    for i, image in enumerate(maps):
        nib.save(nib.Nifti1Image(image, np.eye(4)), tmp_path / f"{i}.nii")
    table = wide()[KEYS].assign(path=[*(f"{i}.nii" for i in range(7)), None])
    found = reading(saved(tmp_path, table[::-1]), images="path")
    np.testing.assert_array_equal(found.cohort.values, maps[:7].reshape(7, -1))
    assert noted(found, "no image", "s04")


@pytest.mark.filterwarnings("error")
def test_hundreds_of_columns_raise_no_warning():
    more = pd.DataFrame(np.arange(8 * 300).reshape(8, 300), columns=[f"q{i}" for i in range(300)])
    found = reading(pd.concat([wide().assign(eye="OD"), more], axis=1))
    assert found.cohort.covariates.assign(one=1).shape == (8, 306)
