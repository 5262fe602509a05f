from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

from benchmarks.basis_parcels import best_dice, planted_parcels
from normfield._errors import InputError
from normfield.models.basis._bases import build
from normfield.models.basis._bisquare import bisquare
from normfield.models.basis._membership import memberships
from normfield.models.basis._networks import (
    group_components,
    independent_maps,
    normalised,
    signal_space,
    unfolded,
)
from normfield.models.basis._settings import Settings
from normfield.models.basis._smooth import smoothed
from normfield.space import Space
from tests.models.basis.cases import blobs, box, resting

SPACE = box()


def built(space=SPACE, **options):
    return build(space, Settings(**{"constant": False} | options), np.random.default_rng(0))


def test_bisquare_is_the_papers_equation_6():
    values = bisquare(np.array([[0.0], [3], [6], [7]]), np.zeros((1, 1)), 6)
    np.testing.assert_allclose(values[:, 0], [1, 0.5625, 0, 0])


@given(st.integers(2, 200), st.integers(1, 3), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_every_default_level_covers_any_layout(count, dimensions, unit, seed):
    coords = unit * np.random.default_rng(seed).standard_normal((count, dimensions))
    basis = built(Space(tuple(map(str, range(count))), coords=coords))
    assert len(set(basis.names)) == len(basis.names) <= max(3, count // 2)
    assert len(set(basis.level)) == 3
    for level in set(basis.level):
        assert basis.phi[:, basis.level == level].max(axis=1).min() > 0.3


@pytest.mark.parametrize("kind", ["ica", "icp"])
def test_planted_networks_are_recovered(kind):
    space = box((12, 10, 8))
    networks = blobs(space)
    series = list(resting(networks, np.random.default_rng(0)))
    basis = built(space, basis=kind, series=series, order=6)
    components = group_components(map(unfolded, series) if kind == "icp" else series, 6)
    maps = independent_maps(signal_space(components, 6), 200, np.random.default_rng(0))[0]
    found = np.corrcoef(networks.T, maps.T)[:6, 6:]
    assert found[linear_sum_assignment(-found)].min() > 0.8
    # Memberships saturate, so they are judged by what they include.
    members = basis.phi[:, basis.level == 6]
    members = members[:, linear_sum_assignment(-networks.T @ members)[1]]
    assert members[networks > 0.5].min() > 0.9
    assert members[networks < 0.001].mean() < 0.05
    assert basis.phi.shape[1] == {"ica": 6, "icp": 2 + 3 + 4 + 5 + 6}[kind]
    assert basis.phi.min() >= 0


@pytest.mark.parametrize("kind", ["ica", "icp"])
@pytest.mark.parametrize("count", [2, 3, 4, 6, 8, 16])
def test_parcels_that_tile_the_region_are_all_recovered(kind, count):
    space = box((16, 12, 6))
    parcels = planted_parcels(space, count, np.random.default_rng(0))
    series = list(resting(parcels, np.random.default_rng(0), runs=2, noise=1))
    basis = built(space, basis=kind, series=series, order=count)
    assert best_dice(parcels, basis.phi[:, basis.level == count]).min() > 0.9


def test_the_constant_is_added_unless_the_maps_already_give_one():
    def has_constant(maps, **options):
        return 0 in built(basis="atlas", maps=maps, constant=None, **options).level

    tiling = np.resize([1.0, 2, 3], (len(SPACE), 1))
    assert has_constant(blobs(SPACE))
    assert not has_constant(tiling)
    assert has_constant(tiling, keep=2)


def test_ica_survives_a_start_that_single_precision_cannot_decorrelate():
    class NearlySingular:
        def standard_normal(self, shape):
            return np.ones(shape) + 1e-5 * np.random.default_rng(0).standard_normal(shape)

    components = group_components(resting(blobs(SPACE), np.random.default_rng(0)), 6)
    maps = independent_maps(signal_space(components, 6), 200, NearlySingular())[0]
    np.testing.assert_allclose(maps.T @ maps / len(maps), np.eye(6), atol=1e-3)


def test_instantaneous_connectivity_averages_to_the_correlation():
    series = next(resting(blobs(SPACE), np.random.default_rng(0)))
    expected = [stats.pearsonr(voxel, series.mean(axis=0))[0] for voxel in series[:20]]
    np.testing.assert_allclose(unfolded(series).mean(axis=1)[:20], expected)


def test_merging_series_one_by_one_spans_the_joint_components():
    series = list(resting(blobs(SPACE), np.random.default_rng(0), runs=7))
    joined = np.hstack([normalised(run) for run in series])
    exact = np.linalg.svd(joined - joined.mean(axis=0), full_matrices=False)[0][:, :5]
    merged = group_components(series, 5)[:, :5]
    merged /= merged.std(axis=0) * np.sqrt(len(SPACE))
    assert np.linalg.svd(exact.T @ merged)[1].min() > 0.999


def test_memberships_are_the_mixtures_posterior():
    rng = np.random.default_rng(0)
    tail = stats.gamma(9, scale=0.6)
    z = np.append(rng.standard_normal(18_000), tail.rvs(2000, rng))
    truth = 0.1 * tail.pdf(z) / (0.1 * tail.pdf(z) + 0.9 * stats.norm.pdf(z))
    assert np.abs(memberships(z[:, None])[:, 0] - truth).mean() < 0.01


@pytest.mark.parametrize("as_volume", [True, False])
def test_smoothing_has_its_stated_width(as_volume):
    space = box((17, 17, 17))
    space = space if as_volume else replace(space, grid=None)
    distance = np.linalg.norm(space.coords - 16, axis=1)
    blurred = smoothed((distance == 0)[:, None].astype(float), space, fwhm=4)[:, 0]
    np.testing.assert_allclose(blurred[distance == 2] / blurred.max(), 0.5, rtol=1e-6)


def test_an_atlas_may_hold_percentages_or_labels():
    np.testing.assert_allclose(built(basis="atlas", maps=100 * blobs(SPACE)).phi, blobs(SPACE))
    labels = np.resize([11.0, 0, 50], (len(SPACE), 1))
    basis = built(basis="atlas", maps=labels)
    assert list(basis.names) == ["atlas_11", "atlas_50"]
    np.testing.assert_array_equal(basis.phi, labels == [11, 50])
    assert "160 of the mask's 480" in basis.notes[0]


def test_a_map_outside_the_mask_is_named_and_the_others_keep_their_numbers():
    basis = built(maps=blobs(SPACE) * [1, 0, 1, 1, 1, 1])
    assert "'map_2'" in basis.notes[0]
    assert list(basis.names[:2]) == ["map_1", "map_3"]


def test_series_may_have_dead_and_missing_voxels():
    series = list(resting(blobs(SPACE), np.random.default_rng(0), runs=1))
    series[0][0], series[0][1, 5] = 0, np.nan
    assert np.isfinite(built(series=series, order=3).phi).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maps": np.ones((7, 2))}, "does not fit the mask's 480"),
        ({"maps": np.zeros((480, 2))}, "does not fit the mask"),
        ({"maps": -np.ones((480, 2)), "basis": "atlas"}, "basis=maps"),
        ({"series": [np.ones((480, 9))]}, "Series 1"),
        ({"series": [np.random.default_rng(0).random((480, 9))]}, "fewer than the order 30"),
        ({"basis": "icp"}, "needs --option series"),
        ({"basis": "bisquare", "maps": np.ones((480, 1))}, "does not use the option maps"),
        ({"basis": "bisqare"}, "Did you mean 'bisquare'"),
        ({"keep": -1}, "keep is -1"),
        ({"fractions": (10,)}, "fractions"),
        ({"radii": (0,)}, "radii"),
        ({"space": Space(("a", "b"))}, "--coords"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        built(**options)
