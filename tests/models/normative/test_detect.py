from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import issparse
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax
from scipy.stats import multivariate_normal

from normfield.models.normative._known import known_model
from normfield.models.normative.detection import _locate, _patches, patches_of
from normfield.space import Space
from tests.models.normative.dense import SPEC, components
from tests.models.normative.fitting import fitted, simulated, split

SCALES = {name: SPEC[name] for name in ("sigma", "sigma_b", "tau_u", "rho")}


def oracle(subjects, regions):
    cohort, truth = simulated(subjects, regions=regions, visits=[3, 3])
    powers = [("age", 1), ("sex", 1), ("age", 2)]
    return cohort, truth, known_model(cohort.space, SCALES, powers, truth.beta)


@given(st.sets(st.sampled_from(list(combinations(range(9), 2)))), st.permutations(range(9)))
def test_patches_are_connected_and_do_not_depend_on_the_order_of_regions(edges, order):
    space = Space(tuple("abcdefghi"), np.array(sorted(edges), dtype=int).reshape(-1, 2))

    def named(space):
        members, prior = patches_of(space)
        return {
            frozenset(np.array(space.names)[m > 0]): pytest.approx(p)
            for m, p in zip(members, prior, strict=True)
        }

    assert named(space) == named(space.take(order))
    members, prior = patches_of(space)
    assert prior.sum() == pytest.approx(1)
    assert (members.sum(axis=1) == 1).sum() == 9
    for patch in members > 0:
        assert connected_components(space.adjacency()[np.ix_(patch, patch)])[0] == 1


def test_with_one_patch_at_most_the_posterior_is_exact(monkeypatch):
    monkeypatch.setattr(_locate, "_MOST_PATCHES", 1)
    monkeypatch.setattr(_locate, "_SCATTERED", 1e-300)
    cohort, truth, model = oracle(4, 6)
    cohort.values[:3, 1:3] += 2
    _, lasting, noise = components(SCALES, cohort.space)
    members, prior = patches_of(cohort.space)
    shapes = [*members * np.sqrt(np.diag(lasting + noise)) * _locate._SHIFT_SD, np.zeros(6)]
    means = (cohort.values - truth.expected).reshape(4, 3, 6).mean(axis=1)
    log = [
        multivariate_normal.logpdf(means, cov=lasting + noise / 3 + np.outer(s, s)) for s in shapes
    ]
    weights = softmax(
        np.transpose(log) + np.log([*prior * (1 - _locate._NOTHING), _locate._NOTHING]), axis=1
    )
    assert_allclose(model.predict(cohort).maps["p_abnormal"], weights[:, :-1] @ members, atol=1e-8)


def test_several_patches_of_either_sign_are_found():
    cohort, _, model = oracle(40, 40)
    shift = np.zeros(40)
    shift[3:6], shift[18:20], shift[30:35] = 4, -4, 4
    p = model.predict(replace(cohort, values=cohort.values + shift)).maps["p_abnormal"]
    assert p[:, shift != 0].mean(axis=0).min() > 0.9
    assert p[:, shift == 0].mean() < 0.05
    assert (model.predict(cohort).maps["p_abnormal"] > 0.5).mean() < 0.02


def alarms(model, cohort):
    return (model.predict(cohort).subjects["p_value"] <= 0.05).mean()


def test_false_alarms_hold_for_any_visits_and_gaps():
    reference, new = split(simulated(7000, regions=20, visits=[1, 4])[0], 3000)
    model = fitted(reference, null_draws=10_000)
    new.values[np.random.default_rng(1).random(new.values.shape) < 0.05] = np.nan
    assert abs(alarms(model, new) - 0.05) < 4 * np.sqrt(0.05 * 0.95 * (1 / 4000 + 1 / 10_000))
    shifted = replace(new, values=new.values + 4 * (np.arange(20) // 3 == 2))
    assert alarms(model, shifted) > 0.95


def test_false_alarms_hold_when_subjects_differ_in_variance():
    cohort, truth = simulated(5000, regions=20, visits=[3, 3])
    own = np.exp(np.random.default_rng(1).normal(0, 0.25, 5000))[cohort.subject_index, None]
    mean = truth.expected
    reference, new = split(replace(cohort, values=mean + own * (cohort.values - mean)), 2000)
    model = fitted(reference, null_draws=10_000)
    assert model.diagnostics()["null"] == "reference subjects"
    assert abs(alarms(model, new) - 0.05) < 4 * np.sqrt(0.05 * 0.95 * (1 / 2000 + 1 / 3000))


def test_only_the_subjects_asked_for_are_tested():
    cohort, _, model = oracle(5, 6)
    wanted = np.array([False, True, False, True, True])
    some, everyone = model.predict(cohort, detect=wanted), model.predict(cohort)
    assert_allclose(some.p_abnormal[wanted], everyone.p_abnormal[wanted])
    assert_allclose(some.log_density[9:], everyone.log_density[9:])
    assert np.isnan(some.p_abnormal[~wanted]).all()
    assert model.predict(cohort, detect=False).p_abnormal is None


def test_sparse_patches_give_the_scores_of_dense_ones(monkeypatch):
    reference, new = split(simulated(60, regions=12, visits=[1, 3])[0], 40)
    new.values[::3, 4] = np.nan
    dense = fitted(reference, null_draws=199).predict(new)
    monkeypatch.setattr(_patches, "_MOST_DENSE", 0)
    monkeypatch.setattr(_patches, "_patches", _patches._patches.__wrapped__)
    assert issparse(patches_of(new.space).members)
    sparse = fitted(reference, null_draws=199).predict(new)
    assert_allclose(sparse.p_abnormal, dense.p_abnormal, atol=1e-10)
    assert_allclose(sparse.p_value, dense.p_value)
