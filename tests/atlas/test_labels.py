import pytest

from normfield.atlas import plain_names
from normfield.atlas._labels import _labels
from normfield.atlas._tables import centroids


@pytest.mark.parametrize("atlas", ["dk", "destrieux", "aseg"])
def test_every_structure_has_a_name_of_its_own(atlas):
    structures = {structure for _, structure in centroids(atlas)}
    assert len({_labels()[structure] for structure in structures}) == len(structures)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (["lh_superiorfrontal_thickness", "FA_3"], ["Left superior frontal", "FA_3"]),
        (["rh_G&S_subcentral"], ["Right subcentral gyrus and sulci"]),
        (["Lhippo", "X3rd.Ventricle"], ["Left hippocampus", "Third ventricle"]),
        (["R_insula_thickavg", "Lthal"], ["Right insula", "Left thalamus"]),
        (["lh_insula_area", "lh_cuneus_volume"], ["Left insula area", "Left cuneus volume"]),
        (["lh_insula_area", "L_insula_surfavg"], ["lh_insula_area", "L_insula_surfavg"]),
    ],
)
def test_names_are_plain_and_stay_distinct(columns, names):
    assert plain_names(columns) == names
