"""Every real table, compared with what pandas reads from it."""

import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.readers import read_table
from tests.readers.tables import noted, reading

pytestmark = pytest.mark.realdata


def plain(path):
    return pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",").rename(columns=str.strip)


def sizes(found):
    return len(found.cohort.subjects), len(found.cohort), len(found.cohort.space)


def aomic(data, atlas, measure):
    return sorted(data.glob(f"aomic_piop2/*type-{atlas}_measure-{measure}_*"))


def test_every_table_has_the_cells_that_pandas_reads(data):
    paths = sorted(data.rglob("*.[ct]sv"))
    assert len(paths) >= 35
    for path in paths:
        ours, theirs = read_table(path), plain(path)
        assert ours.shape == theirs.shape, path
        numbers = ours.select_dtypes("number").columns
        np.testing.assert_allclose(ours[numbers], theirs[numbers], rtol=1e-12, err_msg=str(path))


def test_nimh_cz_whole_and_by_visit(data):
    found = reading(path := data / "nimh_cz/LNM_data.csv")
    table = plain(path).sort_values(["sub_id", "age"])
    np.testing.assert_allclose(found.cohort.values, table.filter(like="_thickness"), rtol=1e-12)
    assert (sizes(found), found.recipe.atlas) == ((165, 330, 148), "destrieux")
    assert len(found.cohort.space.edges) == 212 + 211 + 74
    parts = reading(*data.glob("nimh_cz/per_visit/*.csv")).cohort
    np.testing.assert_allclose(parts.values, found.cohort.values, rtol=1e-12)
    assert list(parts.covariates["sex"] == "1") == list(table["sex"] == "M")


def test_openneuro_sites_spellings_and_copied_scans(data):
    found = reading(*data.glob("openneuro_multisite/*_t[re].csv"), site="sitenum")
    assert (sizes(found), set(found.cohort.site)) == ((518, 546, 148), set("123456"))
    assert noted(found, "28 subjects", "identical")
    assert noted(found, "failed measurement", "2 cells")
    main = reading(data / "openneuro_multisite/openneuro_main.csv", space=found.cohort.space)
    assert sizes(main) == (121, 121, 148)
    assert not np.isnan(main.cohort.values).any()


@pytest.mark.parametrize(
    ("name", "atlas", "measure", "regions"),
    [
        ("aparc", "dk", "thickness", 68),
        ("aparc", "dk", "area", 68),
        ("aparc", "dk", "volume", 68),
        ("aparc.a2009s", "destrieux", "thickness", 148),
        ("aseg", "aseg", "volume", 34),
    ],
)
def test_freesurfer_tables_agree_with_the_stats_files(data, name, atlas, measure, regions):
    found = reading(*aomic(data, name, measure), covariates=(str(data / "aomic_piop2"),))
    assert (sizes(found), found.recipe.atlas) == ((224, 224, regions), atlas)
    assert noted(found, "2 visits with no 'age'")
    one = reading(data / "freesurfer_stats", atlas=atlas, space=found.cohort.space).cohort
    assert list(one.subject) == ["sub-0001"]
    np.testing.assert_array_equal(one.values[0], found.cohort.values[0])


def test_dkt_stats_files(data):
    found = reading(*data.glob("freesurfer_stats/*/stats/*DKT*"))
    assert (sizes(found), found.recipe.atlas) == ((1, 1, 62), "dkt")


@pytest.mark.parametrize(
    ("name", "regions"), [("1_SubVol", 16), ("2_CortThick", 68), ("3_CortSurf", 68)]
)
def test_enigma(data, name, regions):
    folder = data / "enigma_example"
    found = reading(
        folder / f"metr{name}.csv", covariates=(str(folder / "cov.csv"),), needed=["sex"]
    )
    assert sizes(found) == (20, 20, regions)
    assert found.recipe.levels == {"sex": ["1", "2"]}


@pytest.mark.parametrize(
    ("study", "scans", "time", "expected"),
    [
        ("ds001168", ["01_ses-1", "01_ses-2"], None, [1, 2]),
        ("ds004146", ["0001_ses-01", "0001_ses-02"], None, [12, 14]),
        ("ds004856", ["1003_ses-wave1", "1003_ses-wave3"], None, [54, 63]),
        ("ds006169", ["01_ses-01", "01_ses-02"], None, [6.703077092, 18.2325887]),
    ],
)
def test_bids_covariates(data, study, scans, time, expected):
    measures = pd.DataFrame({"id": [f"sub-{scan}" for scan in scans], "Lthal": [7000, 7100]})
    folder = str(data / "bids_participants" / study)
    cohort = reading(measures, covariates=(folder,), time=time, needed=["sex"]).cohort
    np.testing.assert_allclose(cohort.time, expected)
    assert cohort.covariates["sex"].notna().all()


def test_dti_profiles(data):
    path = data / "refund_dti/DTI.csv"
    with pytest.raises(InputError, match=r"'cca_\*', 'rcst_\*'"):
        reading(path)
    found = reading(path, regions=("cca_*",), time_unit="days")
    table = plain(path).sort_values(["ID", "visit.time"])
    np.testing.assert_allclose(found.cohort.values, table.filter(like="cca_"), rtol=1e-12)
    np.testing.assert_allclose(found.cohort.time * 365.25, table["visit.time"])


@pytest.mark.parametrize(
    ("name", "eyes", "visits"),
    [("pwgRetest", 30, 360), ("pwgSunyiu", 2, 42), ("ctrSunyiu", 91, 263)],
)
def test_visual_fields(data, name, eyes, visits):
    folder = data / "visual_fields"
    found = reading(folder / f"vf{name}24d2.csv", coords=str(folder / "Coord_242.csv"))
    assert sizes(found) == (eyes, visits, 54)
    assert (found.recipe.subject, found.recipe.time) == ("id+eye", "date")
    assert found.cohort.space.coords[[25, 34]].tolist() == [[15, 3], [15, -3]]  # The blind spot.
    assert not np.isnan(found.cohort.values).any()
