"""Layouts that could be mistaken for others, and options that could be ignored."""

import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.readers import Recipe, read
from tests.readers.tables import DATES, REGIONS, assert_holds, noted, reading, saved, wide

pytestmark = pytest.mark.filterwarnings("error")

KEYS = ["subject", "visit", "age", "sex"]
VALUES = wide()[REGIONS].to_numpy()
SCANS = [f"sub-0{i}" for i in range(8)]


def renamed(pattern, frame=None):
    """The regions as ``pattern`` spells their hemisphere and structure."""
    names = {name: pattern.format(*name.split("_")[:2]) for name in REGIONS}
    return (wide() if frame is None else frame).rename(columns=names)


def scored(fit, *sources, **typed):
    recipe = Recipe(**{**vars(fit.recipe), **typed})
    return read(sources, recipe, space=fit.cohort.space, typed=typed)


def two_datasets():
    second = wide().assign(dataset="b", age=wide()["age"] + 9, sex=list("FFMMFFMM"))
    second[REGIONS] += 1
    return pd.concat([wide().assign(dataset="a"), second], ignore_index=True)


def test_ids_that_restart_at_each_site_are_not_one_person():
    with pytest.raises(InputError, match=r"not one person.*--subject 'dataset\+subject'"):
        reading(two_datasets())
    cohort = reading(two_datasets(), subject="dataset+subject", site="dataset").cohort
    np.testing.assert_array_equal(cohort.values, two_datasets()[REGIONS])
    assert (len(cohort.subjects), list(cohort.site)) == (8, list("a" * 8 + "b" * 8))


def test_people_who_may_have_moved_are_noted():
    assert noted(reading(two_datasets().drop(columns="sex")), "4 ids", "'dataset+subject'")
    assert len(reading(two_datasets(), subject="subject").cohort.subjects) == 4


def test_joined_ids_keep_people_apart():
    frame = wide()[:2].assign(site=["a_b", "a"], subject=["c", "b_c"])
    with pytest.raises(InputError, match="both give the id 'a_b_c'"):
        reading(frame, subject="site+subject")
    eyes = wide()[:2].assign(subject="sub-1_ses-1", eye=["OD", "OS"])
    assert list(reading(eyes).cohort.subjects) == ["sub-1_OD", "sub-1_OS"]


def test_a_site_is_the_combination_of_its_columns():
    frame = wide().assign(scanner=list("AAAABBBB"), fs=[6, 7, 6, 6, 7, 7, 7, None])
    fit = reading(frame, site="Scanner+fs")
    assert list(fit.cohort.site) == ["A+6", "A+7", "A+6", "A+6", "B+7", "B+7", "B+7"]
    assert noted(fit, "no 'fs'", "s04")
    assert list(scored(fit, frame[:1].assign(scanner="a")).cohort.site) == ["A+6"]


def test_a_scan_listed_under_two_sites_costs_only_that_visit():
    frame = wide().assign(site=["site1", "site1", "site2", "site2"] * 2)
    result = reading(pd.concat([frame, frame[:1].assign(site="site2")]), site="site")
    assert list(result.cohort.site) == list(frame["site"][1:])


def test_tables_in_session_folders_are_visits(tmp_path):
    frame = wide().drop(columns=["visit", "age"])
    paths = [saved(tmp_path, frame[i::2], f"ses-0{i + 1}/thickness.csv") for i in (1, 0)]
    np.testing.assert_array_equal(reading(*paths).cohort.values, VALUES)


def test_commented_rows_are_skipped_unless_kept_or_all_are(tmp_path):
    frame = wide().assign(subject=["#007", *wide()["subject"][1:]])
    assert_holds(result := reading(path := saved(tmp_path, frame)), wide()[1:])
    assert noted(result, "1 row commented out", "#007")
    assert_holds(reading(path, keep=("comments",)), frame)
    frame = wide().assign(subject="#" + wide()["subject"])
    assert_holds(reading(saved(tmp_path, frame)), frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "-age"}, "column '-age'"),
        ({"site": "!sex"}, "column '!sex'"),
        ({"regions": (f"!{REGIONS[0]}",)}, "matches no column"),
        ({"measure": "thicknes"}, "--measure"),
        ({"measure": "thickness+area"}, "--measure area"),
        ({"value_column": "age"}, "is for a long table"),
        ({"encoding": "windows"}, "--encoding"),
        ({"keep": ("zero",)}, "Did you mean 'zeros'"),
        ({"date_order": "mdy"}, "can only be dmy"),
    ],
    ids=str,
)
def test_an_option_that_cannot_be_obeyed_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        reading(wide().assign(date=pd.to_datetime(DATES).strftime("%d/%m/%Y")), **options)


def test_an_option_typed_for_scoring_is_obeyed_though_a_remembered_one_need_not_be():
    fit, new = reading(wide()), wide().rename(columns={"subject": "id"})
    assert_holds(scored(fit, new))
    with pytest.raises(InputError, match="--subject names the column 'code'"):
        scored(fit, new, subject="code")


def test_the_decimal_comma_makes_points_thousands(tmp_path):
    (path := tmp_path / "data.csv").write_text("id;Lthal;Rthal\na;7.700;8.045\nb;6.693;6.410\n")
    assert reading(path, decimal=",").cohort.values[0, 0] == 7700


@pytest.mark.parametrize("pattern", ["{}_{}_thickness", "{}_net{}_thickness", "{}{}9"])
def test_a_transposed_table_is_turned(tmp_path, pattern):
    frame = renamed(pattern).drop(columns=["subject", "visit"]).set_axis(SCANS)
    path = saved(tmp_path, frame.T.rename_axis("lh.aparc.thickness").reset_index())
    result = reading(path, regions=("[lr]h*",))
    assert_holds(result, wide().assign(subject=SCANS))
    assert noted(result, "turned")


def test_a_transposed_table_is_never_read_as_it_stands(tmp_path):
    turned = wide()[REGIONS].set_axis([f"P{i}" for i in range(8)]).T.reset_index(names="region")
    turned.to_csv(numbered := tmp_path / "numbered.csv")
    for source in (turned, turned.iloc[:, ::-1], numbered):
        np.testing.assert_array_equal(reading(source).cohort.values, VALUES)
    with pytest.raises(InputError, match="a column for each subject"):
        reading(pd.DataFrame(VALUES.T, columns=SCANS))
    upright = (
        renamed("{}{}9").assign(subject=[f"{name}_CT" for name in SCANS]).drop(columns=KEYS[1:])
    )
    np.testing.assert_array_equal(reading(upright, regions=("*9",)).cohort.values, VALUES)


@pytest.mark.parametrize("label", ["Total", None])
def test_a_row_of_totals_is_not_numbered(label):
    frame = wide()[["sex", *REGIONS]]
    frame.loc[8] = [label, *VALUES.sum(axis=0)]
    np.testing.assert_array_equal(reading(frame).cohort.values, VALUES)


@pytest.mark.parametrize("turned", [False, True])
def test_bare_region_names_take_hemisphere_and_measure_from_the_corner(tmp_path, turned):
    paths = []
    for side, values in (("lh", VALUES[:, :2]), ("rh", VALUES[:, 2:])):
        frame = pd.DataFrame(values, SCANS, ["cuneus", "lingual"]).assign(MeanThickness=2.5)
        frame = (frame.T if turned else frame).rename_axis(f"{side}.aparc.thickness")
        paths.append(saved(tmp_path, frame.reset_index(), f"{side}.tsv"))
    cohort = reading(*paths).cohort
    assert cohort.space.names == tuple(REGIONS)
    np.testing.assert_array_equal(cohort.values, VALUES)


@pytest.mark.parametrize("pattern", ["{}-2.0", "f.{}.2.0", "X{}.2.0", "p{}_i2"])
def test_biobank_field_numbers_are_not_regions(pattern):
    fields = [pattern.format(n) for n in (31, 21003, 26756, 26757)]
    frame = pd.DataFrame(VALUES, columns=fields).assign(eid=range(8))
    with pytest.raises(InputError, match=r"UK Biobank.*--regions"):
        reading(frame)
    np.testing.assert_array_equal(reading(frame, regions=fields[2:]).cohort.values, VALUES[:, 2:])


def test_synthseg_holds_volumes_throughout():
    frame = renamed("ctx-{}-{}", wide().assign(**{r: wide()[r] * 1000 for r in REGIONS}))
    frame = frame.assign(**{"left hippocampus": range(4000, 4008), "total intracranial": 2e6})
    expected = np.column_stack([VALUES * 1000, range(4000, 4008)]) / 2e6
    for measure in (None, "volume"):
        fit = reading(frame, measure=measure, icv="auto")
        np.testing.assert_allclose(fit.cohort.values, expected)
    np.testing.assert_allclose(scored(fit, frame[:1]).cohort.values, expected[:1])
    with pytest.raises(InputError, match="No column fits"):
        reading(frame, measure="thickness")


def test_volumes_are_taken_when_asked_for_beside_unnamed_thicknesses():
    frame = renamed("{}_{}").assign(Lthal=range(7000, 7008))
    assert_holds(reading(frame))
    assert reading(frame, measure="volume").cohort.space.names == ("Lthal",)


def test_rows_without_ids_are_numbered_only_if_nothing_may_be_an_id():
    frame = wide().drop(columns=["subject", "visit"])
    assert_holds(result := reading(frame), wide().assign(subject=[f"row-{i}" for i in range(1, 9)]))
    assert noted(result, "no column of ids")
    for doubt in ({"proband": wide()["subject"]}, {"nr": [5, 5, 6, 6] * 2}, {"visit": [1, 2] * 4}):
        with pytest.raises(InputError, match="--subject none"):
            reading(frame.assign(**doubt))
        assert len(reading(frame.assign(**doubt), subject="none").cohort.subjects) == 8
    with pytest.raises(InputError, match="subject column is not clear"):
        reading(frame, covariates=(wide()[KEYS],))


@pytest.mark.parametrize("tail", ["_T1w", "_acq-mprage_run-1_T1w.nii.gz", "_T1w_synthseg", ".nii"])
def test_names_of_scans_join_the_covariates_of_subjects(tail):
    people = wide()[["age", "sex"]].assign(participant_id=SCANS)
    measures = wide()[REGIONS].assign(subject=[name + tail for name in SCANS])
    assert_holds(reading(measures, covariates=(people,)), wide().assign(subject=SCANS))


@pytest.mark.parametrize(
    "pattern", ["FS_{}_{}_Thck", "smri_thick_cdk_{1}{0}", "mylab.{}.{}.thickness.v6", "x_{1}_{0}"]
)
def test_the_atlas_is_found_under_any_prefix_and_scores_across_spellings(pattern):
    result, plain = reading(renamed(pattern)), reading(wide())
    assert_holds(result)
    np.testing.assert_array_equal(result.cohort.space.edges, plain.cohort.space.edges)
    assert_holds(scored(plain, renamed(pattern)))
    assert_holds(scored(result, wide()))


def test_derived_columns_are_not_mistaken_for_the_regions():
    derived = renamed("{}_{}_thickness_z", wide()[REGIONS] - 2.5)
    assert_holds(fit := reading(pd.concat([derived, wide()], axis=1)))
    lacking = scored(fit, pd.concat([derived, wide().drop(columns=REGIONS[0])], axis=1))
    assert np.isnan(lacking.cohort.values[:, 0]).all()
    both = pd.concat([renamed("raw_{}_{}_thickness"), derived], axis=1)
    with pytest.raises(InputError, match=r"name one region.*--regions"):
        reading(both)
    with pytest.raises(InputError, match="may hold the model's"):
        scored(fit, both)


def test_another_atlas_is_not_cut_down_to_the_names_that_happen_to_match():
    others = {f"lh_area{letter}_thickness": VALUES[:, 0] + i for i, letter in enumerate("abcde")}
    space = reading(renamed("{}_upper_{}_thickness").assign(**others)).cohort.space
    assert (len(space), space.atlas) == (9, None)


def test_a_long_tables_region_that_the_atlas_lacks_is_named():
    long = wide().assign(lh_cuneous=2.5).melt(KEYS, var_name="region")
    assert_holds(result := reading(long))
    assert noted(result, "Not taken", "'lh_cuneous'")


def test_case_is_no_conflict_in_a_long_table():
    long = wide().melt(KEYS, var_name="region").assign(visit=["pre", "post"] * 16)
    long.loc[0, ["sex", "visit", "region"]] = ["m", "PRE", REGIONS[0].upper()]
    assert_holds(result := reading(long))
    assert result.notes == ()


@pytest.mark.parametrize(
    "twin", ["Prague.", "\uff30rague", "Pr\N{LATIN SMALL LETTER A WITH ACUTE}gue"]
)
def test_levels_that_look_alike_are_noted_and_kept_apart(twin):
    result = reading(wide().assign(site=["Prague"] * 6 + [twin] * 2), site="site")
    assert len(set(result.cohort.site)) == 2
    assert noted(result, twin, "look alike")


def test_true_zeros_and_codes_can_be_kept():
    frame = wide()
    frame.loc[0, REGIONS[:2]] = [0, -999]
    assert noted(reading(frame), "--keep nonpositive")
    assert_holds(reading(frame, keep=("zeros", "codes")), frame)


def test_logarithms_are_kept_in_the_fit_and_in_a_single_new_row():
    frame = pd.concat([wide().assign(subject=wide()["subject"] + s) for s in "ab"])
    frame = frame.sort_values(["subject", "age"], ignore_index=True)
    frame.loc[:2, REGIONS[0]] = [-0.1, -0.2, -0.3]
    assert_holds(fit := reading(frame), frame)
    assert noted(fit, "logarithms")
    assert_holds(
        scored(fit, frame.assign(**{REGIONS[0]: 0.0})[:1]), frame.assign(**{REGIONS[0]: 0.0})[:1]
    )


def test_thickness_and_volume_tables_make_one_cohort():
    names = ["lh_entorhinal", "lh_parahippocampal"]
    thickness = wide()[KEYS].assign(**{f"{n}_thickness": VALUES[:, i] for i, n in enumerate(names)})
    volumes = {f"{name}_volume": 1000 * VALUES[:, i] for i, name in enumerate(names)}
    volume = wide()[KEYS[:2]].assign(**volumes, **{"Left-Hippocampus": 1500 * VALUES[:, 2]})

    def links(measure):
        cohort = reading(thickness, volume, measure=measure).cohort
        both = pd.concat([thickness, volume], axis=1)
        np.testing.assert_array_equal(cohort.values, both[list(cohort.space.names)])
        short = [name.replace("lh_", "")[0] + name.split("_")[-1][0] for name in cohort.space.names]
        return {" ".join(sorted(short[i] for i in edge)) for edge in cohort.space.edges}

    assert links("thickness+subcortical") == {"et pt", "LL et", "LL pt"}
    assert links("thickness+volume") == {"et pt", "ev pv", "et ev", "pt pv", "LL ev", "LL pv"}


def test_runs_of_one_visit_can_be_averaged_without_a_time_but_sessions_cannot():
    runs = wide()[REGIONS].assign(subject=[f"sub-0{i // 2}_run-{i % 2}_T1w" for i in range(8)])
    with pytest.raises(InputError, match="--duplicates mean"):
        reading(runs)
    means = reading(runs, duplicates="mean").cohort.values
    np.testing.assert_allclose(means, (VALUES[::2] + VALUES[1::2]) / 2)
    with pytest.raises(InputError, match="--visit-order"):
        reading(runs.assign(visit=["on", "off"] * 4), duplicates="mean")


def test_the_statistics_below_a_table_are_not_people():
    rows = wide()[:3].assign(subject=["Grand Total", "SD", "Max"])
    assert_holds(result := reading(pd.concat([wide(), rows])))
    assert noted(result, "'Grand Total', 'Max', 'SD'")
    assert {"SD", "Max"} < set(reading(pd.concat([wide(), rows[1:]])).cohort.subjects)


def test_ids_that_a_spreadsheet_rounded_are_noted():
    assert noted(reading(wide().replace("s04", "1.23457E+11")), "has rounded ('1.23457E+11')")


def test_a_transposed_table_of_numbered_regions_is_turned():
    values = wide()[REGIONS].set_axis([f"ROI_{i}" for i in range(4)], axis=1)
    turned = values.set_axis([f"P{i}" for i in range(8)]).T
    np.testing.assert_array_equal(reading(turned).cohort.values, values)


@pytest.mark.parametrize("measure", ["!thickness", "area+-thickness"])
def test_a_measure_cannot_be_negated(measure):
    with pytest.raises(InputError, match="name the measures to take"):
        reading(wide(), measure=measure)


def test_two_spellings_of_a_session_are_no_conflict():
    ages = wide()[["subject", "age"]].assign(visit=["ses-01", "ses-02"] * 4)
    assert_holds(result := reading(wide().drop(columns="age"), covariates=(ages,)))
    assert not noted(result, "conflicting")


def test_a_column_of_remarks_in_a_transposed_table_is_no_scan():
    turned = wide()[REGIONS].set_axis([f"P{i}" for i in range(8)]).T.assign(lobe="occipital")
    np.testing.assert_array_equal((result := reading(turned)).cohort.values, wide()[REGIONS])
    assert noted(result, "left out 'lobe'")


def test_a_matrix_whose_names_differ_across_and_down_says_which(tmp_path):
    matrix = pd.DataFrame(np.ones((4, 4)), [*REGIONS[:3], "typo"], REGIONS)
    matrix.to_csv(path := tmp_path / "graph.csv")
    with pytest.raises(InputError, match="'rh_lingual_thickness', 'typo' only across or only down"):
        reading(wide(), graph=str(path))
