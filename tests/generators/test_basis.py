import numpy as np
import pytest
import yaml

from normfield.generators._basis import images, phantom, resting
from tests.conftest import ROOT

DESIGN = yaml.safe_load((ROOT / "config.yaml").read_text())["basis"]["design"] | {"voxel_size": 4}
TRUTH = phantom(DESIGN, np.random.default_rng(0))


def test_the_region_is_symmetric_and_its_atlases_are_probabilities():
    coords = TRUTH.space.coords
    assert {tuple(c) for c in coords} == {tuple(c) for c in coords * [-1, 1, 1]}
    assert [atlas.shape[1] for atlas in TRUTH.atlases.values()] == [4, 7]
    for atlas in TRUTH.atlases.values():
        np.testing.assert_allclose(atlas.sum(axis=1), 1)
    assert ((TRUTH.networks > 0.5).sum(axis=1) > 1).mean() > 0.25


def test_the_resting_series_has_the_networks_covariance():
    rest = {"series": 1, "volumes": 4000, "common_sd": 2, "noise_sd": 0.5, "fwhm": 0}
    series = next(resting(TRUTH, rest, np.random.default_rng(0)))[::60]
    networks = TRUTH.networks[::60]
    expected = 4 + networks @ networks.T + 0.25 * np.eye(len(series))
    error = np.sqrt((expected**2 + np.outer(*[np.diag(expected)] * 2)) / 4000)
    assert (np.abs(np.cov(series) - expected) < 4 * error).all()


def test_the_same_networks_make_the_images():
    design = DESIGN | {"scan": DESIGN["scan"] | {"fwhm": 0, "field_sd": 0, "noise_sd": 0.1}}
    values = images(TRUTH, design, {"hc": {"subjects": 20}}, np.random.default_rng(0)).values
    squares = np.linalg.lstsq(TRUTH.networks, values.T)[1].sum()
    freedom = 20 * np.subtract(*TRUTH.networks.shape)
    assert squares / freedom == pytest.approx(0.01, rel=4 * np.sqrt(2 / freedom))


def test_a_lesion_lowers_uptake_most_where_it_lies():
    groups = {"hc": {"subjects": 100}, "pd": {"subjects": 100, "lesions": {"putamen": 1}}}
    values = images(TRUTH, DESIGN, groups, np.random.default_rng(0)).values
    left = values[100:].mean(axis=0) / values[:100].mean(axis=0)
    front = TRUTH.space.coords[:, 1]
    assert left[front < -10].mean() < left[front > 20].mean() < 1
