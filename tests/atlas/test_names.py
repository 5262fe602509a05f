import pytest

from normfield.atlas._names import Region, identify, is_intracranial, is_total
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
