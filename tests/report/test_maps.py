import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

from normfield.report._layout import BACKGROUND, MOST_SHAPES, WIDTH, arrange
from normfield.report._maps import NO_VALUE, draw_map, draw_maps, palette


def located(coords):
    frame = pd.DataFrame(coords, columns=list("xyz")[: coords.shape[1]])
    return frame.assign(region=[f"v{k}" for k in range(len(frame))])


def named(*names):
    return pd.DataFrame({"region": names})


def test_a_region_gets_the_colour_of_its_own_value():
    locations = named("rh_insula_thickness", "lh_insula_thickness", "Left-Hippocampus")
    figure, layout = draw_map(locations, [-1, 1, np.nan]), arrange(locations)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    for owner, colour in enumerate([palette(True)(0.0), palette(True)(1.0), NO_VALUE]):
        ring = max(layout.shapes[layout.owners.index(owner)], key=len)
        x, y = figure.axes[0].transData.transform(ring.mean(axis=0)).astype(int)
        np.testing.assert_allclose(pixels[y, x], to_rgb(colour), atol=0.01)
        if owner < 2:
            assert (ring[:, 0] > WIDTH / 2).all() == (owner == 0)


@pytest.mark.parametrize(
    ("extra", "sections"), [([], 3), (["CC_Anterior", "Left-Cerebellum-Cortex"], 5)]
)
def test_subcortical_structures_are_drawn_on_their_side_in_the_sections_needed(extra, sections):
    layout = arrange(named("Left-Hippocampus", "Right-Hippocampus", *extra))
    left, right = (layout.shapes[layout.owners.index(owner)][0] for owner in (0, 1))
    assert left[:, 0].max() < right[:, 0].min()
    assert set(layout.owners) == {BACKGROUND, *range(2 + len(extra))}
    assert sum(len(label.text) > 1 for label in layout.labels) == sections
    assert layout.licensed


def test_two_measures_of_one_region_are_both_shown():
    layout = arrange(named("lh_insula_thickness", "lh_insula_area", "L_insula_thickavg"))
    assert set(layout.owners) == {BACKGROUND, 0, 1, 2}
    assert {"thickness", "area"} <= {label.text for label in layout.labels}


def test_dkt_is_said_to_be_approximate():
    assert "approximated" in arrange(named("lh_insula").assign(atlas="dkt")).notes[0]


def test_slices_pass_through_the_focus_and_keep_the_voxels_shape():
    index = np.argwhere(np.ones((6, 7, 8)))
    layout = arrange(located(index * [2.0, 2.0, 3.0]), focus=100)
    assert set(layout.owners) == set(np.flatnonzero((index == index[100]).any(axis=1)))
    width, height = np.ptp(layout.shapes[0][0], axis=0)
    assert height / width == pytest.approx(1.5)


def test_a_large_image_is_thinned_and_says_so():
    layout = arrange(located(np.argwhere(np.ones((130, 130, 3))).astype(float)))
    assert len(layout.shapes) <= MOST_SHAPES
    assert "One voxel in 2" in layout.notes[0]


@given(st.integers(1, 80), st.integers(0, 3), st.integers(0, 99))
def test_scattered_locations_are_all_drawn_inside_the_frame(count, dimensions, seed):
    coords = np.random.default_rng(seed).normal(size=(count, dimensions))
    layout = arrange(located(coords))
    points = np.vstack([ring for rings in layout.shapes for ring in rings])
    assert set(layout.owners) == set(range(count))
    assert (points >= [-1e-6, -layout.height - 1e-6]).all()
    assert (points <= [WIDTH + 1e-6, 1e-6]).all()


@pytest.mark.parametrize("values", [[0, 0], [np.nan, np.nan], [-2, -2], [1, np.inf]])
def test_odd_values_and_tex_in_names_still_draw(values):
    tex = r"$\nosuchcommand^$"
    figure = draw_maps(named(tex, "b"), {tex: values}, label=tex)
    figure.savefig(io.BytesIO(), dpi=30)
    norm = figure.axes[0].collections[0].norm
    assert norm.vmin < norm.vmax
    assert figure.axes[0].get_title() == tex


def test_hemispheres_are_seen_from_outside_and_from_the_midline():
    ball = np.random.default_rng(0).standard_normal((3000, 3))
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    coords = np.vstack([ball + np.array([side, 0, 0]) for side in (-1.5, 1.5)])
    names = [f"{side}_vertex_{k}" for side in ("lh", "rh") for k in range(len(ball))]
    layout = arrange(located(coords).assign(region=names))
    centres = np.array([rings[0].mean(axis=0) for rings in layout.shapes])
    seen, right = coords[layout.owners], centres[:, 0] > WIDTH / 2
    lateral = centres[:, 1] > -layout.height / 2
    assert len(layout.shapes) <= MOST_SHAPES
    assert ((seen[:, 0] > 0) == right).all()
    assert ((np.abs(seen[:, 0]) > 1.5) == lateral).mean() > 0.95
    own = lateral & ~right  # the left hemisphere faces left
    assert np.corrcoef(centres[own, 0], seen[own, 1])[0, 1] < -0.99
