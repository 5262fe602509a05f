import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

from normfield.models.basis._classify import fold_aurocs, stratified, voxel_features
from normfield.models.basis._probit import _RATE, coefficients, propagate, train


def albert_chib(x, positive, variance, rng, chains=2000, steps=150):
    """The last state of many independent data-augmentation chains."""
    covariance = np.linalg.inv(x.T @ x + np.diag(1 / variance))
    root, sign = np.linalg.cholesky(covariance), np.where(positive, 1, -1)
    z = np.zeros((chains, x.shape[1]))
    for _ in range(steps):
        mean = z @ x.T
        latent = mean - sign * ndtri(rng.random(mean.shape) * ndtr(sign * mean))
        z = latent @ x @ covariance + rng.standard_normal(z.shape) @ root.T
    return z


@pytest.mark.parametrize(("subjects", "features"), [(30, 3), (5, 12)])
def test_ep_agrees_with_mcmc(subjects, features):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((subjects, features))
    positive = x[:, 0] - x[:, 1] + rng.standard_normal(subjects) > 0
    variance = np.linspace(2, 0.5, features) * 3 / features
    draws = albert_chib(x, positive, variance, rng)

    fit = propagate(x, positive, variance)
    mean, covariance = coefficients(x, fit)

    sd = draws.std(axis=0)
    assert fit.converged
    assert (np.abs(mean - draws.mean(axis=0)) < 4 * sd / np.sqrt(len(draws))).all()
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), sd, rtol=4 / np.sqrt(2 * len(draws)))
    sampled = ndtr(draws @ x.T)
    ours = ndtr(x @ mean / np.sqrt(1 + np.einsum("si,ij,sj->s", x, covariance, x)))
    assert (np.abs(ours - sampled.mean(0)) < 0.005 + 4 * sampled.std(0) / np.sqrt(len(draws))).all()


def test_learned_variance_maximises_the_evidence_by_quadrature():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 1))
    sign = np.sign(x[:, 0] + rng.standard_normal(60))
    z, variances = np.linspace(-6, 6, 2001), np.geomspace(0.05, 20, 600)
    likelihood = np.exp(log_ndtr(sign[:, None] * x * z).sum(axis=0))
    evidence = np.log(stats.norm.pdf(z, scale=np.sqrt(variances)[:, None]) @ likelihood)
    fit = propagate(x, sign > 0, np.ones(1), groups=np.ones(1, dtype=int))
    assert fit.variance[0] == pytest.approx(
        variances[np.argmax(evidence - _RATE * variances)], 0.03
    )


def test_ard_finds_the_features_that_matter():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 20)) * np.geomspace(1e-3, 1e3, 20)
    x[:, 0] = 7
    positive = x[:, 3] / x[:, 3].std() - x[:, 9] / x[:, 9].std() + rng.standard_normal(300) > 0
    classifier = train(x, positive)
    assert set(classifier.used[np.argsort(-np.abs(classifier.mean[1:]))[:2]]) == {3, 9}
    assert 0 not in classifier.used


def test_separable_classes_give_finite_probabilities():
    x = np.linspace(-1, 1, 40)[:, None]
    classifier = train(x, x[:, 0] > 0)
    assert classifier.converged
    assert ((classifier.probability(x) > 0.5) == (x[:, 0] > 0)).all()


def test_rotated_voxels_give_the_classifier_of_the_voxels_themselves():
    rng = np.random.default_rng(0)
    images, positive = rng.standard_normal((24, 70)), np.arange(24) % 2 == 0
    images[positive, :20] += 1
    test, latents = np.arange(24) < 4, []
    for x in (images, voxel_features(images)(test)):
        c = train(x[~test], positive[~test], ard=False)
        latents.append(c.mean[0] + (x[:, c.used] - c.centre) / c.scale @ c.mean[1:])
    np.testing.assert_allclose(*latents, atol=1e-6)


def test_folds_partition_the_subjects_and_deal_each_class_evenly():
    positive = np.arange(53) < 10
    tests = stratified(positive, 10, np.random.default_rng(0))
    assert (tests.sum(axis=0) == 1).all()
    assert (tests[:, positive].sum(axis=1) == 1).all()
    assert set(tests[:, ~positive].sum(axis=1)) == {4, 5}


def test_shuffled_labels_give_an_auroc_near_a_half():
    rng = np.random.default_rng(0)
    positive = np.arange(60) < 30
    x = rng.standard_normal((60, 15)) + positive[:, None]

    def area(labels):
        return np.mean(list(fold_aurocs(lambda _: x, labels, stratified(labels, 10, rng))))

    shuffled = [area(rng.permutation(positive)) for _ in range(20)]
    assert area(positive) > 0.9
    assert abs(np.mean(shuffled) - 0.5) < 3 * stats.sem(shuffled) < 0.1
