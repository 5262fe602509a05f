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
