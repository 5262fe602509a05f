import numpy as np
import pytest
from matplotlib.path import Path

from normfield.atlas._outlines import cross_sections, licence, outlines
from normfield.atlas._tables import centroids

SIZES = {"dk": 68, "dkt": 62, "destrieux": 148}


@pytest.mark.parametrize("atlas", SIZES)
def test_every_region_of_the_atlas_is_drawn_on_its_own_side(atlas):
    regions = outlines(atlas).regions
    assert set(regions) == set(centroids(atlas))
    assert len(regions) == SIZES[atlas]
    for (hemisphere, _), rings in regions.items():
        assert (np.sign(np.vstack(rings)[:, 0]) == {"lh": -1, "rh": 1}[hemisphere]).all()


@pytest.mark.parametrize("atlas", SIZES)
@pytest.mark.parametrize(("hemisphere", "front"), [("lh", -1), ("rh", 1)])
def test_the_lateral_view_agrees_with_the_regions_anatomical_centres(atlas, hemisphere, front):
    drawn, true = [], []
    for key, rings in outlines(atlas).regions.items():
        lateral = [r for r in rings if r[:, 1].min() > 0 and np.abs(r[:, 0]).mean() > 450]
        if key[0] == hemisphere and lateral:
            drawn.append(np.vstack(lateral).mean(axis=0))
            true.append(centroids(atlas)[key][1:])
    (x, y), (anterior, superior) = np.transpose(drawn), np.transpose(true)
    assert np.corrcoef(front * x, anterior)[0, 1] > 0.9
    assert np.corrcoef(y, superior)[0, 1] > 0.9


def test_regions_hardly_overlap():
    points = np.random.default_rng(0).uniform([-1150, -580], [1150, 580], (4000, 2))
    covering = sum(
        sum(Path(ring).contains_points(points) for ring in rings) % 2
        for rings in outlines("destrieux").regions.values()
    )
    assert (covering == 1).mean() > 0.4
    assert (covering > 1).mean() < 0.005


def test_sections_show_every_subcortical_structure_where_its_centre_lies():
    centres, sections = centroids("aseg"), cross_sections()
    assert {key for section in sections for key in section.regions} == set(centres)
    for section in sections:
        drawn = np.array([np.vstack(rings).mean(axis=0) for rings in section.regions.values()])
        true = np.array([centres[key] for key in section.regions])
        across = 1 if section.caption == "Midline" else 0
        assert np.corrcoef(drawn[:, 0], true[:, across])[0, 1] > 0.9


def test_the_licence_is_freesurfers():
    assert "General Hospital Corporation" in licence()
