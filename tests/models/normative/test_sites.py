from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from normfield._errors import InputError
from normfield.models.normative._fitted import FittedNormative
from tests.models.normative.dense import Dense
from tests.models.normative.fitting import fitted, simulated, z_scores

REGIONS = 12
NOISE = {"a": 0.7, "b": 1.0, "c": 1.4, "lone": 1.0, "new": 1.8}


def multisite(visits):
    """Sites with offsets and their own noise; one has a single subject, and ten subjects move."""
    cohort, _ = simulated(1000, regions=REGIONS, visits=[visits, visits], sigma=1e-9)
    rng = np.random.default_rng(1)
    site = np.repeat(list(NOISE), [100, 100, 99, 1, 700])[cohort.subject_index]
    site[(cohort.subject_index < 10) & (cohort.visit == 2)] = "c"
    offsets = {name: rng.normal(0, 0.5, REGIONS) for name in NOISE}
    noise = 0.6 * rng.standard_normal(cohort.values.shape) * np.array([[NOISE[s]] for s in site])
    return replace(cohort, values=cohort.values + noise + [offsets[s] for s in site], site=site)


@pytest.fixture(scope="module")
def cohort():
    return multisite(visits=2)


@pytest.fixture(scope="module")
def model(cohort):
    return fitted(cohort.take(cohort.site != "new"), points=16)


def controls(cohort, count=20):
    return cohort.take((cohort.site == "new") & (cohort.subject_index < 300 + count))


def test_noise_scales_are_recovered(model):
    logs = np.log(model.state.draws["site_scale"][0])
    for k, name in enumerate("abc"):
        if name != "b":
            ratio = logs[:, k] - logs[:, 1]
            assert abs(ratio.mean() - np.log(NOISE[name])) < 4 * ratio.std()
    assert logs[:, 3].std() > 2 * logs[:, 1].std()


def test_an_unseen_site_is_refused(model, cohort):
    with pytest.raises(InputError, match=r"'new'.*normfield adapt"):
        model.predict(controls(cohort))
    with pytest.raises(InputError, match="already knows"):
        model.adapt(cohort.take(cohort.site == "a"), 0)


@pytest.mark.parametrize("missing", [0.0, 0.05])
def test_adapting_calibrates_the_new_site_and_leaves_the_old(model, cohort, missing):
    local = controls(cohort)
    local.values[np.random.default_rng(2).random(local.values.shape) < missing] = np.nan
    adapted = FittedNormative.from_groups(
        FittedNormative.from_groups(model.to_groups()).adapt(local, 0).to_groups()
    )
    population, change = z_scores(adapted, cohort.take(cohort.subject_index >= 320))
    # The errors that 20 subjects leave in the site's overall level and in its variance.
    assert abs(population.mean()) < 4 * 0.5 / np.sqrt(20)
    assert abs(np.log(population.var())) < 4 * np.sqrt(2 / (40 * REGIONS))
    assert abs(np.log(change.var())) < 4 * np.sqrt(2 / (20 * REGIONS))
    old = cohort.take(cohort.subject_index < 12)
    assert_allclose(adapted.moments(old).forecast, model.moments(old).forecast, atol=1e-9)


def test_the_new_offsets_equal_a_dense_update(model, cohort):
    local = controls(cohort, 4)
    adapted = model.adapt(local, 0)
    old, new = model.state.points[0], adapted.state.points[0]
    dense = Dense(
        new.parameters | {"site_shift": 0}, cohort.space, adapted.state.encoding.encode(local)
    )
    known, offset = dense.x[:, :-REGIONS], dense.x[:, -REGIONS:]
    weighted = np.linalg.solve(dense.covariance, offset).T
    spread = np.linalg.inv(weighted @ offset)
    assert_allclose(
        new.beta[-1], spread @ weighted @ (dense.y - known @ old.beta.ravel()), atol=1e-8
    )
    back, gain = old.basis.back, spread @ weighted @ known
    before = np.einsum("kij,kr,ks->irjs", old.covariance, back, back).reshape(gain.shape[1], -1)
    assert_allclose(
        back.T * new.covariance[:, -1, -1] @ back, spread + gain @ before @ gain.T, atol=1e-8
    )
    assert "only 4 subjects" in adapted.diagnostics()["notes"][-1]


def test_harmonised_values_have_one_mean_and_one_noise(model, cohort):
    def at(site):
        own = cohort.take((cohort.site == site) & (cohort.subject_index >= 10))
        values = model.predict(own).cells["harmonised"]
        plain = replace(own, site=np.full(len(own), "b"))
        return (values - model.moments(plain).normative.mean).mean(axis=0), values[1::2] - values[
            ::2
        ]

    (mean_a, change_a), (mean_c, change_c) = at("a"), at("c")
    assert np.abs(mean_a - mean_c).max() < 0.15  # the offsets' SD is 0.5
    assert abs(np.log(change_a.std() / change_c.std())) < 4 / np.sqrt(change_a.size)


def test_one_visit_each_stretches_all_of_a_sites_variation():
    cohort = multisite(visits=1)
    cohort.values[::50, 0] = np.nan
    model = fitted(cohort.take(cohort.site != "new"), "extended", standardize=True)
    assert "cannot separate" in " ".join(model.diagnostics()["notes"])
    rest = cohort.take(cohort.subject_index >= 320)
    adapted = model.adapt(controls(cohort), 0)
    assert "forecast" not in adapted.predict(controls(cohort)).cells
    z = z_scores(adapted, rest)[0]
    assert abs(np.log(np.nanvar(z))) < 4 * np.sqrt(2 / (20 * REGIONS))


def with_sites(sites, subjects, seed):
    """One visit each, at sites of 20 that differ little. The subjects left over are at ``far``."""
    cohort, _ = simulated(subjects, seed, regions=REGIONS, visits=[1, 1])
    number = cohort.subject_index // 20
    return replace(cohort, site=np.where(number < sites, number.astype(str), "far"))


@pytest.mark.parametrize("sites", [2, 10])
@pytest.mark.parametrize("size", [0.5, 3.0])
def test_an_offset_common_to_all_regions_is_not_shrunk_in_the_fit(sites, size):
    cohort = with_sites(sites, 20 * sites + 20, seed=sites)
    far = cohort.site == "far"
    moved = replace(cohort, values=cohort.values + size * far[:, None])
    # Both fits share the controls' sampling error, so their difference is the bias.
    before, after = (z_scores(fitted(c), c.take(far))[0].mean() for c in (cohort, moved))
    assert abs(after - before) < 0.05


@pytest.mark.parametrize("shape", [np.ones(REGIONS), np.eye(REGIONS)[3]], ids=["all", "one"])
def test_adapting_removes_an_offset_of_any_shape(shape):
    cohort = with_sites(5, 120, seed=0)
    model, local = fitted(cohort.take(cohort.site != "far")), cohort.take(cohort.site == "far")
    moved = replace(local, values=local.values + 3 * shape)
    before, after = (z_scores(model.adapt(c, 0), c)[0] for c in (local, moved))
    assert np.abs(after - before).max() < 0.01
