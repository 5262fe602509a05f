import pytest

from normfield.atlas._names import Region, identify, is_intracranial, is_total
from normfield.atlas._spellings import ABCD
from normfield.atlas._tables import centroids


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("lh_G&S_subcentral_thickness", ("destrieux", "lh", "G_and_S_subcentral", "thickness")),
        ("rh_G_and_S_subcentral", ("destrieux", "rh", "G_and_S_subcentral", None)),
        ("lh_G.S_cingul.Ant_area", ("destrieux", "lh", "G_and_S_cingul-Ant", "area")),
        ("lh_G_Ins_lG&S_cent_ins", ("destrieux", "lh", "G_Ins_lg_and_S_cent_ins", None)),
        ("L_lingual_thickavg", ("dk", "lh", "lingual", "thickness")),
        ("R_insula_surfavg", ("dk", "rh", "insula", "area")),
        ("ctx-rh-rostralmiddlefrontal", ("dk", "rh", "rostralmiddlefrontal", None)),
        ("Thickness Lateral Occipital Left", ("dk", "lh", "lateraloccipital", "thickness")),
        ("Left-Thalamus-Proper", ("aseg", "lh", "Thalamus", "volume")),
        ("Right-Accumbens-area", ("aseg", "rh", "Accumbens-area", "volume")),
        ("Left-Hippocampus_volume", ("aseg", "lh", "Hippocampus", "volume")),
        ("LLatVent", ("aseg", "lh", "Lateral-Ventricle", "volume")),
        ("X3rd.Ventricle", ("aseg", "", "3rd-Ventricle", "volume")),
    ],
)
def test_spellings(column, expected):
    assert identify(column) == Region(*expected)


@pytest.mark.parametrize(
    ("atlas", "size"), [("dk", 68), ("dkt", 62), ("destrieux", 148), ("aseg", 34)]
)
def test_every_region_is_known_by_its_own_name_and_is_no_total(atlas, size):
    assert len(centroids(atlas)) == size
    for hemisphere, structure in centroids(atlas):
        region = identify(name := f"{hemisphere}_{structure}_volume")
        assert (region.hemisphere, region.structure) == (hemisphere, structure)
        assert not is_total(name)


@pytest.mark.parametrize(
    "column",
    [
        *["lh_MeanThickness_thickness", "rh_WhiteSurfArea_area", "BrainSegVolNotVent", "eTIV"],
        *["LThickness", "RSurfArea", "ICV", "lhCortexVol", "TOTAL_HIPPOCAMPUS_VOLUME"],
        *["MaskVol-to-eTIV", "Left-WM-hypointensities", "SurfaceHoles", "IntraCranialVol"],
    ],
)
def test_totals_are_not_regions(column):
    assert is_total(column)
    assert identify(column) is None


@pytest.mark.parametrize(
    "column", ["age", "l1", "insula", "lh", "", "thickness_1", "MaskVol-to-eTIV"]
)
def test_other_columns(column):
    assert identify(column) is None
    assert not is_intracranial(column)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("FS_L_Bankssts_Thck", ("dk", "lh", "bankssts", "thickness", "fs")),
        ("FS_R_Insula_GrayVol", ("dk", "rh", "insula", "volume", "fs")),
        ("FS_R_AccumbensArea_Vol", ("aseg", "rh", "Accumbens-area", "volume", "fs")),
        ("FS_3rdVent_Vol", ("aseg", "", "3rd-Ventricle", "volume", "fs")),
        ("smri_thick_cdk_banksstslh", ("dk", "lh", "bankssts", "thickness")),
        ("smri_area_cdk_pcrh", ("dk", "rh", "precuneus", "area")),
        ("smri_vol_cdk_precnlh", ("dk", "lh", "precentral", "volume")),
        ("smri_vol_scs_aar", ("aseg", "rh", "Accumbens-area", "volume")),
        ("smri_vol_scs_bstem", ("aseg", "", "Brain-Stem", "volume")),
        ("mr_y_smri__thk__dsk__pcc__rh_mean", ("dk", "rh", "pericalcarine", "thickness")),
        ("lab7_thick_lh_G_precuneus", ("destrieux", "lh", "G_precuneus", "thickness", "lab7")),
        ("mri.precuneusrh.v6", ("dk", "rh", "precuneus", None, "mri v6")),
        ("LeftHippocampusVol", ("aseg", "lh", "Hippocampus", "volume")),
        ("Left_Hippocampus_FA", ("aseg", "lh", "Hippocampus", None, "fa")),
        ("left inferior lateral ventricle", ("aseg", "lh", "Inf-Lat-Vent", "volume")),
    ],
)
def test_a_region_is_found_whatever_surrounds_it(column, expected):
    assert identify(column) == Region(*expected)


@pytest.mark.parametrize("column", ["lh_rh_insula_asymmetry", "smri_thick_cdk_meanlh", "output"])
def test_what_is_not_one_region(column):
    assert identify(column) is None


@pytest.mark.parametrize("parcellation", ["cdk", "dsk"])
def test_abcd_has_one_code_for_each_region(parcellation):
    assert sorted(ABCD[parcellation].values()) == sorted({name for _, name in centroids("dk")})
