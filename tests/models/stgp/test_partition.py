import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from normfield.models.stgp._fit_local import moderated_variances
from normfield.models.stgp._partition import cluster_locations, cut_into_blocks, fit_mixture
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits


def test_bic_finds_the_clusters_that_move_together():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [120, 80, 50])
    shared = rng.normal(size=(60, 3))[:, truth]
    found, search = cluster_locations(shared + rng.normal(size=shared.shape), Settings(), rng)
    assert adjusted_rand_score(truth, found) > 0.95
    assert search["clusters"].max() > 3 == found.max() + 1
    assert cluster_locations(rng.normal(size=shared.shape), Settings(), rng)[0].max() == 0


def test_the_penalty_zeroes_features_that_separate_nothing():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], 200)
    x = rng.normal(size=(400, 10))
    x[:, 0] += 6 * truth
    x -= x.mean(axis=0)
    means = fit_mixture(x, truth, 3.5 * np.sqrt(200)).means
    assert (means != 0).any(axis=0).tolist() == [True] + [False] * 9
    plain, peer = (
        fit_mixture(x[:, :1], truth, 0),
        GaussianMixture(2, covariance_type="tied", tol=1e-8, random_state=0),
    )
    np.testing.assert_allclose(plain.bic(x[:, :1]), peer.fit(x[:, :1]).bic(x[:, :1]), atol=0.01)


@given(st.integers(1, 300), st.integers(2, 40))
def test_blocks_are_as_few_as_can_be_and_stay_within_clusters(size, most):
    cluster = np.arange(size) % min(3, size)
    label = cut_into_blocks(np.random.default_rng(size).random((size, 2)), cluster, most)
    assert 1 <= np.bincount(label).min() <= np.bincount(label).max() <= most
    assert len(set(zip(label, cluster, strict=True))) == label.max() + 1
    assert label.max() + 1 == np.ceil(np.bincount(cluster) / most).sum()


def test_variances_are_pooled_only_where_they_are_alike():
    rng, visits = np.random.default_rng(0), Visits(np.arange(60.0), np.full(20, 3))
    truth = np.r_[np.full(400, 4.0), np.exp(rng.normal(0, 2, 400))]
    residual = rng.normal(0, np.sqrt(truth), (60, 800))
    error = np.log(moderated_variances(residual, visits, np.repeat([0, 1], 400)) / truth)
    sampling = np.sqrt(2 / 60)
    assert np.sqrt(np.mean(error[:400] ** 2)) < sampling / 2
    assert np.sqrt(np.mean(error[400:] ** 2)) < sampling * 1.2
