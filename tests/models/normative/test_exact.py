"""At fixed scales, everything equals a dense Gaussian computation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from normfield.inference._jax import jax
from normfield.models.normative._complete import complete_moments
from normfield.models.normative._covariance import Car
from normfield.models.normative._density import log_posterior
from normfield.models.normative._encoding import Data, Encoding
from normfield.models.normative._evidence import weigh
from normfield.models.normative._gradient import Differentiated
from normfield.models.normative._moments import block_moments, moments
from normfield.models.normative._plain import Plain
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._regression import solve
from normfield.models.normative._strata import compress, padded
from normfield.models.normative._structure import Constants, structure_of
from normfield.space import Space
from tests.models.normative.dense import Dense, small_cohort

EXACT = {"rtol": 1e-8, "atol": 1e-8}
seeds = st.integers(0, 2**32 - 1)
CASES = [
    ("independent", 0, None),
    ("longitudinal", 0, "version"),
    ("spatial", 0, None),
    ("spatial", 2, None),
    ("extended", 0, None),
    ("extended", 3, "version"),
]


class Case:
    def __init__(self, seed, model, sites=0, shared=None, subjects=7, space=None, repeated=True):
        self.rng = np.random.default_rng(seed)
        cohort = small_cohort(self.rng, subjects, sites)
        cohort = cohort if repeated else cohort.take(cohort.visit == 1)
        self.space = space or cohort.space
        self.encoding = Encoding.learn(cohort, "age", standardize=False, shared=shared)
        self.data = self.encoding.encode(cohort)
        levels = len(self.encoding.levels)
        self.structure = structure_of(
            model, repeated=repeated, linked=True, fixed_rho=False,
            regions=6, coefficients=2, sites=sites, levels=levels,
        )  # fmt: skip
        self.car = Car.of(self.space.adjacency())
        numbers = (3.0, 2.5, 0.0, [1.0, 1.0], [0.3] * len(self.structure.region_scales))
        self.constants = Constants(self.car, *map(np.array, numbers))
        self.strata = compress(self.data, levels)
        self.position = self.rng.normal(0, 0.5, self.structure.size)
        self.p = self.structure.parameters(self.position, self.constants)
        self.coefficient_sd = None if model == "extended" else 3.0

    def dense(self, data=None, p=None):
        return Dense(p or self.p, self.space, data or self.data, self.coefficient_sd)

    def solved(self):
        basis = basis_at(self.p, self.car)
        fit = solve(basis, self.structure.rows(self.strata, self.p, self.constants))
        return Point(self.p, basis, fit.mean.T @ basis.back, fit.covariance), fit.log_likelihood

    def jacobian(self):
        """Of going from visits to their means; it does not depend on any parameter."""
        owner = np.repeat(np.arange(len(self.data.counts)), self.data.counts)
        _, counts = np.unique([owner, self.data.site], axis=1, return_counts=True)
        return -3 * np.log(counts).sum()

    def new_subjects(self, missing):
        cohort = small_cohort(self.rng, 5, len(self.encoding.sites), missing)
        if missing:
            cohort.values[1:5, 2] = np.nan  # a region that one subject never has
            cohort.values[2] = np.nan  # and a visit with nothing
        return self.encoding.encode(replace(cohort, space=self.space))

    def dense_log_posterior(self, position):
        p = self.structure.parameters(position, self.constants)
        prior = self.structure.log_prior(position, p, self.constants, np)
        return self.dense(p=p).posterior()[2] + prior - self.jacobian()


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds, subjects=st.sampled_from([7, 40]))
def test_likelihood_and_coefficients(case, seed, subjects):
    case = Case(seed, *case, subjects=subjects if seed % 5 == 0 else 7)
    point, log_likelihood = case.solved()
    mean, spread, evidence = case.dense().posterior()
    assert_allclose(log_likelihood + case.jacobian(), evidence, rtol=0, atol=1e-8)
    assert_allclose(point.beta.ravel(), mean, **EXACT)
    ours = np.einsum("kij,kr,ks->irjs", point.covariance, point.basis.back, point.basis.back)
    assert_allclose(ours.reshape(spread.shape), spread, **EXACT)


@pytest.mark.parametrize("model", ["independent", "longitudinal", "spatial"])
@given(seed=seeds)
def test_the_batched_density_and_its_points(model, seed):
    case = Case(seed, model)
    plain = Plain(case.structure, case.constants, case.data)
    moves = np.vstack([np.zeros(len(case.position)), np.eye(len(case.position))])
    positions = case.position + moves  # some of which share their eigenvectors
    dense = [case.dense_log_posterior(position) for position in positions]
    assert_allclose(plain.target.values(positions), dense, rtol=0, atol=1e-8)
    point, (mean, spread, _) = plain.points(positions)[0], case.dense().posterior()
    assert_allclose(point.beta.ravel(), mean, **EXACT)
    ours = np.einsum("kij,kr,ks->irjs", point.covariance, point.basis.back, point.basis.back)
    assert_allclose(ours.reshape(spread.shape), spread, **EXACT)


@given(seed=seeds, visits=st.integers(1, 3), subjects=st.sampled_from([2, 3, 7, 30]))
def test_the_density_with_equally_many_visits(seed, visits, subjects):
    case = Case(seed, "spatial")
    rows, counts = subjects * visits, np.full(subjects, visits)
    x, none = np.c_[np.ones(rows), case.rng.normal(size=rows)], np.zeros(rows, dtype=int)
    case.data = Data(
        x, case.rng.normal(size=(rows, 6)), none, none, counts.cumsum() - visits, counts
    )
    plain = Plain(case.structure, case.constants, case.data)
    positions = case.rng.normal(0, 1, (3, 4))
    dense = [case.dense_log_posterior(position) for position in positions]
    plain._spectrum = None  # so that it cannot fall back on an eigenbasis
    assert_allclose(plain.target.values(positions), dense, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", ["independent", "longitudinal", "spatial"])
@given(seed=seeds, count=st.integers(1, 4))
def test_both_routes_average_over_points_alike(model, seed, count):
    case = Case(seed, model)
    positions = case.rng.normal(0, 0.5, (count, case.structure.size))
    points = Plain(case.structure, case.constants, case.data).points(positions)
    data = case.new_subjects(missing=0)
    means, sds = np.array([[*moments([p], case.car, data).fitted] for p in points]).swapaxes(0, 1)
    quick, general = (by(points, case.car, data) for by in (complete_moments, block_moments))
    assert_allclose(quick[3], (means.mean(0), means.var(0) + np.mean(sds**2, axis=0)), **EXACT)
    for ours, theirs in zip(quick, general, strict=True):
        assert_allclose(ours, theirs, **EXACT)


def assert_gradient_is_dense(case, position, *, in_jax):
    if in_jax:
        density = jax.jit(jax.value_and_grad(log_posterior(case.structure)))
        value, gradient = density(position, (padded(case.strata), case.constants))
    else:
        target = Differentiated(case.structure, case.strata, case.constants)
        value, gradient = target.value_and_gradient(position)
        assert_allclose(target.values(np.array([position + 1, position]))[1], value, **EXACT)
    steps = 1e-5 * np.eye(len(position))
    rise = [
        case.dense_log_posterior(position + h) - case.dense_log_posterior(position - h)
        for h in steps
    ]
    assert_allclose(value, case.dense_log_posterior(position), rtol=0, atol=1e-8)
    assert_allclose(gradient, np.array(rise) / 2e-5, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("case", [CASES[1], CASES[2], CASES[5]])
def test_jax_density_and_gradient(case):
    case = Case(0, *case)
    assert_gradient_is_dense(case, case.position, in_jax=True)


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds)
def test_numpy_density_and_gradient(case, seed):
    case = Case(seed, *case)
    assert_gradient_is_dense(case, case.position, in_jax=False)


@pytest.mark.parametrize("model", ["spatial", "extended"])
@given(seed=seeds)
def test_the_gradient_with_one_visit_each_and_sites(model, seed):
    case = Case(seed, model, sites=2, subjects=12, repeated=False)
    target = Differentiated(case.structure, case.strata, case.constants)
    steps = 1e-5 * np.eye(case.structure.size)
    rise = target.values(case.position + steps) - target.values(case.position - steps)
    assert_allclose(target.value_and_gradient(case.position)[1], rise / 2e-5, 1e-5, 1e-6)


@pytest.mark.parametrize("graph", ["ring", "complete"])
@pytest.mark.parametrize("log_tau", [0.0, -15.0])
def test_gradient_where_eigenvalues_repeat(graph, log_tau):
    ring = np.column_stack([np.arange(6), np.roll(np.arange(6), 1)])
    edges = ring if graph == "ring" else np.transpose(np.triu_indices(6, 1))
    case = Case(0, "spatial", space=Space(tuple("abcdef"), edges))
    position = np.array([0.1, -0.3, log_tau, np.log(-case.car.least_rho)])
    assert case.structure.parameters(position, case.constants)["rho"] == pytest.approx(0, abs=1e-12)
    for in_jax in (False, True):
        assert_gradient_is_dense(case, position, in_jax=in_jax)


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds, missing=st.sampled_from([0.0, 0.1, 0.5]))
def test_maps_and_the_three_scores(case, seed, missing):
    case = Case(seed, *case)
    beta, spread, _ = case.dense().posterior()
    data = case.new_subjects(missing)
    ours, dense = moments([case.solved()[0]], case.car, data), case.dense(data)
    rows = np.arange(len(dense.owner))
    for row, subject in enumerate(dense.owner):
        own, cells = dense.owner == subject, slice(6 * row, 6 * row + 6)
        prior = dense.lasting + dense.site_variance[row] * dense.noise
        given = {"expected": own & False, "forecast": own & (rows < row), "fitted": own}
        if row in data.starts:
            assert np.isnan(ours.forecast.mean[row]).all()
            del given["forecast"]
        for name, visits in given.items():
            mean, sd = dense.predict(beta, spread, visits, dense.x[cells], dense.lasting, prior)
            assert_allclose(getattr(ours, name).mean[row], mean + dense.shift[cells], **EXACT)
            assert_allclose(getattr(ours, name).sd[row], sd, **EXACT)
        assert_allclose(
            ours.normative.sd[row] ** 2,
            np.diag(dense.x[cells] @ spread @ dense.x[cells].T),
            **EXACT,
        )
        if "tau_u" in case.p:
            mean, sd = dense.predict(
                beta, spread, own, 0 * dense.x[cells], dense.field, dense.field
            )
            assert_allclose(ours.deviation.mean[subject], mean, **EXACT)
            assert_allclose(ours.deviation.sd[subject], sd, **EXACT)


@pytest.mark.parametrize("case", [CASES[2], CASES[5]])
@given(seed=seeds, missing=st.sampled_from([0.0, 0.3]))
def test_joint_density_and_evidence_for_a_shift(case, seed, missing):
    case = Case(seed, *case)
    beta, spread, _ = case.dense().posterior()
    data, point = case.new_subjects(missing), case.solved()[0]
    dense = case.dense(data)
    covariance = dense.covariance + dense.x @ spread @ dense.x.T
    residual, rows = dense.y - dense.x @ beta, np.arange(len(dense.owner))
    log_density = np.empty(len(rows))
    batches = list(weigh(point, data, 3, log_density))
    assert sorted(np.concatenate([evidence.subjects for evidence in batches])) == list(range(5))
    for evidence in batches:
        for k, subject in enumerate(evidence.subjects):
            visits = rows[dense.owner == subject]
            for row, so_far in zip(visits, log_density[visits].cumsum(), strict=True):
                cells = dense.cells((dense.owner == subject) & (rows <= row))
                own = covariance[np.ix_(cells, cells)]
                joint = multivariate_normal.logpdf(residual[cells], cov=own) if len(cells) else 0
                assert_allclose(so_far, joint, **EXACT)
            shift = np.eye(6)[cells % 6]
            forward, lost = point.basis.forward, evidence.lost[k]
            information = forward * evidence.information[k] @ forward.T - lost.T @ lost
            assert_allclose(information, shift.T @ np.linalg.solve(own, shift), **EXACT)
            assert_allclose(
                evidence.score[k], shift.T @ np.linalg.solve(own, residual[cells]), **EXACT
            )
