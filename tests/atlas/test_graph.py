import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from normfield._errors import InputError
from normfield.atlas._graph import ATLASES, atlas_space, recognise
from normfield.atlas._tables import centroids, neighbours

SCRIPT = Path(__file__).parents[2] / "scripts" / "derive_atlas.py"


def names(atlas):
    return [f"{hemisphere}_{structure}" for hemisphere, structure in centroids(atlas)]


@pytest.mark.parametrize(("atlas", "edges"), [("dk", 87 + 88 + 34), ("destrieux", 212 + 211 + 74)])
def test_edges_are_the_mesh_neighbours_and_the_homologues(atlas, edges):
    space = atlas_space(names(atlas), atlas)
    half = len(space) // 2
    assert len(space.edges) == edges
    np.testing.assert_array_equal(space.adjacency()[:half, half:], np.eye(half))


@pytest.mark.parametrize("atlas", ATLASES)
def test_each_atlas_is_recognised_connected_and_on_the_right_side(atlas):
    assert recognise(names(atlas)) == atlas
    columns = list(dict.fromkeys(names(atlas) + names("aseg")))
    space = atlas_space(columns, atlas)
    assert connected_components(space.adjacency())[0] == 1
    for name, (x, _, _) in zip(columns, space.coords, strict=True):
        assert {"l": x < 0, "r": x > 0, "_": abs(x) < 2}[name[0]], name


@pytest.mark.parametrize(
    ("a", "b", "touch"),
    [
        ("lh_precentral", "lh_postcentral", True),
        ("lh_precentral", "lh_cuneus", False),
        ("Left-Hippocampus", "Left-Amygdala", True),
        ("Left-Hippocampus", "lh_entorhinal", True),
        ("Left-Hippocampus", "Right-Amygdala", False),
    ],
)
def test_known_anatomy(a, b, touch):
    assert len(atlas_space([a, b], "dk").edges) == touch


@given(st.lists(st.integers(0, 67), min_size=1, unique=True))
def test_any_subset_in_any_order_is_the_induced_graph(picked):
    whole = atlas_space(names("dk"), "dk")
    part = atlas_space([whole.names[i] for i in picked], "dk")
    np.testing.assert_array_equal(part.adjacency(), whole.adjacency()[np.ix_(picked, picked)])
    np.testing.assert_array_equal(part.coords, whole.coords[picked])


def test_strangers_and_twins_are_named():
    with pytest.raises(InputError, match="'lh_bankssts': not in"):
        atlas_space(["lh_bankssts", "lh_insula"], "dkt")
    with pytest.raises(InputError, match="same region"):
        atlas_space(["lh_insula_area", "L_insula_surfavg"], "dk")


@pytest.mark.realdata
@pytest.mark.parametrize("atlas", ["dk", "dkt", "destrieux"])
def test_the_shipped_cortex_is_what_the_script_derives(data, atlas):
    cortex = runpy.run_path(str(SCRIPT))["cortex"]
    for side in ("lh", "rh"):
        regions, pairs = cortex(data / "atlas", atlas, side)
        for _, _, structure, *centre in regions:
            np.testing.assert_allclose(centroids(atlas)[side, structure], centre, atol=0.051)
        shipped = {(a, b) for a, b in neighbours(atlas) if a[0] == side and a in centroids(atlas)}
        assert {(row[1:3], row[3:]) for row in pairs} == shipped
