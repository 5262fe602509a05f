import numpy as np

from tests.models.stgp.phantoms import design, phantom


def test_the_eigenfunctions_are_the_paper_s():
    one, two = phantom("study_1", subjects=5), phantom("study_2", subjects=5)
    d, t = one.cohort.space.coords, np.cos(np.pi * one.times / 18)[:, None]
    first_two = np.stack([t * np.sin(np.pi * d[:, 0] / 5), t * np.cos(np.pi * d[:, 1] / 5)], axis=2)
    np.testing.assert_allclose(one.eigenfunctions[..., :2], first_two / (5 * 30**0.5), atol=1e-12)
    d, t = two.cohort.space.coords.sum(axis=1), two.times[:, None]
    wave = 2**0.5 / 45 * np.sin(np.pi * d / 15) * np.cos(np.pi * t / 18)
    np.testing.assert_allclose(two.eigenfunctions[..., 0], wave, atol=1e-12)
    np.testing.assert_allclose(
        two.eigenfunctions[..., 2], np.cos(np.pi * t / 12) / (30 * 3**0.5) + 0 * d, atol=1e-12
    )
    for drawn in (one, two):
        psi = drawn.eigenfunctions.reshape(-1, 3)
        np.testing.assert_allclose(psi.T @ psi, np.eye(3), atol=1e-12)


def test_scores_and_noise_have_their_sds_and_clusters_are_independent():
    n = 1500
    flat = {"level": 0, "male": 0, "groups": [0], "age": 0}
    drawn = phantom(shape=[10, 10, 2], subjects=n, noise_sd=[1, 3], mean=design()["mean"] | flat)
    eta = (drawn.cohort.values - drawn.local).reshape(n, -1)
    scores = np.linalg.lstsq(drawn.eigenfunctions.reshape(-1, 3), eta.T)[0]
    np.testing.assert_allclose(scores.std(axis=1), [6, 2.5, 1.5], rtol=4 / np.sqrt(2 * n))
    first = drawn.local[::3]
    np.testing.assert_allclose(first.std(axis=0), 1 + 2 * drawn.cluster, rtol=4.5 / np.sqrt(2 * n))
    across = np.corrcoef(first.T)[np.ix_(drawn.cluster == 0, drawn.cluster == 1)]
    assert np.abs(across).max() < 5 / np.sqrt(n)


def test_study_2_has_unequal_visits_at_unequal_times():
    cohort = phantom("study_2").cohort
    assert set(cohort.visit_counts) == {4, 5}
    assert len(set(cohort.time)) == len(cohort)
