import numpy as np
import pandas as pd
import pytest
import yaml

from normfield import InputError
from normfield.readers._oasis import edges, prepare
from tests.conftest import ROOT
from tests.readers import oasis_files

SETTINGS = yaml.safe_load((ROOT / "workflow/cohorts/oasis3.yaml").read_text())["cohort"]["oasis3"]


@pytest.fixture
def files():
    return oasis_files.generate(8)


def prepared(folder, scans, clinic, **changes):
    return prepare(SETTINGS | oasis_files.write(folder, scans, clinic) | changes)


def test_the_graph_is_the_papers():
    names = pd.Index(oasis_files.REGIONS["column"].str.lower())
    W = np.zeros((19, 19))
    for a, b, weight in edges(SETTINGS["families"], 1.0, 0.35).itertuples(index=False):
        W[names.get_loc(a.lower()), names.get_loc(b.lower())] += weight
    np.testing.assert_array_equal(W + W.T, oasis_files.weights())


def test_volumes_are_over_intracranial_volume_and_all_is_standardised(tmp_path, files):
    scans, clinic = files
    visits, scales, _ = prepared(tmp_path, scans.sample(frac=1, random_state=0), clinic)
    assert len(scales) == 19
    for name, raw in {
        "Left-Amygdala_volume": scans["Left-Amygdala_volume"] / scans["IntraCranialVol"],
        "rh_precuneus_thickness": scans["rh_precuneus_thickness"],
    }.items():
        np.testing.assert_allclose(visits[name], (raw - raw.mean()) / raw.std())
    assert visits["version"].tolist() == scans["version"].tolist()


def test_a_scan_takes_its_subjects_nearest_clinical_visit_within_a_year(tmp_path, files):
    scans = files[0].head(5).assign(Subject=list("AAAAB"))
    scans["MR_session"] = [f"X_MR_d{day:04d}" for day in (100, 900, 1365, 1366, 100)]
    clinic = pd.DataFrame(
        {"OASISID": list("AAAB"), "days_to_visit": [0, 300, 1000, 100], "CDRTOT": 0}
    ).assign(**{"age at visit": [70, 70.8, 72.7, 50], "MMSE": ["30", "29", "refused", "10"]})
    visits, _, notes = prepared(tmp_path, scans, clinic)
    np.testing.assert_allclose(
        visits["age"], [70, 72.7, 72.7] + np.array([100, -100, 365]) / 365.25
    )
    np.testing.assert_array_equal(visits["mmse"], [30, np.nan, np.nan])
    told = " ".join(notes)
    assert "within 365 days: 'X_MR_d1366'" in told
    assert "under 2 usable scans: 'X_MR_d0100'" in told
    assert "'refused' counts as missing" in told
    assert prepared(tmp_path, scans, clinic, age_at="clinical").visits["age"].iloc[0] == 70


def test_all_that_is_set_aside_is_named(tmp_path, files):
    scans, clinic = files
    scans.loc[0, "FS QC Status"] = " QUARANTINED"
    scans.loc[3, "IntraCranialVol"] = np.nan
    scans.loc[6, "lh_precuneus_thickness"] = 0
    scans = pd.concat([scans, scans.tail(1)], ignore_index=True)
    visits, _, notes = prepared(tmp_path, scans, clinic, least_visits=1)
    assert len(visits) == len(scans) - 3
    assert visits["lh_precuneus_thickness"].isna().sum() == 1
    assert all(session in " ".join(notes) for session in scans["MR_session"].iloc[[0, 3, -1]])


def test_names_match_whatever_their_case_and_punctuation(tmp_path, files):
    tidy = [
        table.rename(columns=lambda c: c.lower().replace("-", "_").replace(" ", "_"))
        for table in files
    ]
    pd.testing.assert_frame_equal(
        prepared(tmp_path, *tidy).visits, prepared(tmp_path, *files).visits
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("MR_session", "OAS30001_MR", "line 4: .*got 'OAS30001_MR'"),
        ("lh_entorhinal_thickness", "thin", "line 4, column 'lh_entorhinal_thickness': 'thin'"),
        ("IntraCranialVol", np.inf, "line 4: 'IntraCranialVol' is infinite"),
        ("version", None, "needs one column 'version'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, files, column, value, message):
    scans = files[0].astype(object)
    scans.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, scans.dropna(axis=1), files[1])


def test_files_that_share_no_subject_are_refused(tmp_path, files):
    with pytest.raises(InputError, match=r"No scan is left.*no clinical visit"):
        prepared(tmp_path, files[0], files[1].assign(OASISID="other"))
