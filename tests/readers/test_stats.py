import numpy as np
import pytest

from normfield._errors import InputError
from tests.readers.tables import noted, reading

CORTEX = """# Measure Cortex, MeanThickness, Mean Thickness, 2.5, mm
# Measure EstimatedTotalIntraCranialVol, eTIV, Estimated Total Intracranial Volume, 2000.0, mm^3
# ColHeaders StructName NumVert SurfArea GrayVol ThickAvg
cuneus    10 {0}00 {0}000 2.{0}
lingual   10 {0}01 {0}001 3.{0}
"""
DEEP = """# ColHeaders  Index Volume_mm3 StructName
  1  {0}500 {1}
  2  {0}    CSF
"""


@pytest.fixture
def subjects(tmp_path):
    """Longitudinal runs of two FreeSurfer versions, with all else that a subjects folder holds."""
    runs = {"s_ses-1.long.s": 1, "s_ses-2.long.s": 2, "s": 7, "s_ses-1": 8, "fsaverage": 9}
    for run, digit in runs.items():
        (folder := tmp_path / run / "stats").mkdir(parents=True)
        (folder / "lh.aparc.stats").write_text(CORTEX.format(digit))
        thalamus = "Left-Thalamus" + "-Proper" * (digit == 1)
        (folder / "aseg.stats").write_text(DEEP.format(digit, thalamus))
    (tmp_path / "unfinished" / "mri").mkdir(parents=True)
    return tmp_path


def test_a_subjects_folder_gives_the_longitudinal_runs(subjects):
    found = reading(subjects)
    assert found.cohort.space.names == ("lh_cuneus_thickness", "lh_lingual_thickness")
    assert found.cohort.values.tolist() == [[2.1, 3.1], [2.2, 3.2]]
    assert (list(found.cohort.subject), list(found.cohort.time)) == (["s", "s"], [1, 2])
    assert noted(found, "no .stats files", "unfinished")


def test_volumes_over_intracranial_volume(subjects):
    values = reading(subjects, measure="volume", icv="auto").cohort.values
    np.testing.assert_allclose(values * 2000, [[1000, 1001, 1500], [2000, 2001, 2500]])


def test_faults_are_named(subjects):
    with pytest.raises(InputError, match=r"no \.stats files of the atlas destrieux"):
        reading(subjects, atlas="destrieux")
    with pytest.raises(InputError, match="holds no SUBJECT/stats"):
        reading(subjects / "unfinished")
    (subjects / "s_ses-2.long.s/stats/lh.aparc.stats").write_text(CORTEX.format(2)[:-9])
    with pytest.raises(InputError, match=r"lh\.aparc\.stats', line 5 is damaged"):
        reading(subjects)


def written(path, digit, header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(header + CORTEX.format(digit))
    return path


@pytest.mark.parametrize("folders", [("ses-01", "ses-02"), ("baseline/fs", "followup/fs")])
def test_subjects_folders_of_two_sessions_are_two_visits(tmp_path, folders):
    for digit, folder in enumerate(folders, 1):
        written(tmp_path / folder / "s/stats/lh.aparc.stats", digit)
    order = [folder.split("/")[0] for folder in folders]
    cohort = reading(*(tmp_path / folder for folder in folders[::-1]), visit_order=order).cohort
    assert (list(cohort.subject), cohort.values[:, 0].tolist()) == (["s", "s"], [2.1, 2.2])


@pytest.mark.parametrize("second", ["lh", "rh"])
def test_a_run_in_two_other_folders_is_refused(tmp_path, second):
    written(tmp_path / "site1/s/stats/lh.aparc.stats", 1)
    written(tmp_path / f"site2/s/stats/{second}.aparc.stats", 2)
    with pytest.raises(InputError, match=r"'s' is found twice.*site1.*site2"):
        reading(tmp_path / "site1", tmp_path / "site2")


@pytest.mark.parametrize("inside", ["# subjectname s{}\n", "# subjectname output\n", ""])
def test_loose_files_are_each_their_own_run(tmp_path, inside):
    paths = [written(tmp_path / f"stats/s{i}_lh.aparc.stats", i, inside.format(i)) for i in (1, 2)]
    for sources in (paths, [tmp_path / "stats"], [tmp_path]):
        cohort = reading(*sources).cohort
        assert (list(cohort.subject), cohort.values[:, 0].tolist()) == (["s1", "s2"], [2.1, 2.2])


def test_copies_beside_a_runs_own_files_are_not_read(tmp_path):
    names = ["lh.aparc", "old_lh.aparc", "._lh.aparc", "lh.aparc.pial", "zz_aseg"]
    for digit, name in enumerate(names, 1):
        written(tmp_path / f"s/stats/{name}.stats", digit)
    assert (result := reading(tmp_path)).cohort.values.tolist() == [[2.1, 3.1]]
    assert noted(result, "old_lh.aparc.stats", "not read")


def test_fastsurfer_is_dkt_and_an_unknown_parcellation_is_named(tmp_path):
    path = written(tmp_path / "s/stats/lh.aparc.DKTatlas.mapped.stats", 1)
    (tmp_path / "s/stats/aseg.stats").write_text(DEEP.format(1, "Left-Putamen"))
    cohort = reading(tmp_path).cohort
    assert (cohort.space.atlas, cohort.values.tolist()) == ("dkt", [[2.1, 3.1]])
    path.rename(path.with_name("lh.Schaefer.stats"))
    assert noted(reading(tmp_path), "only the subcortical", "'Schaefer'")
