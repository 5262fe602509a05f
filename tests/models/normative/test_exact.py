"""At fixed parameters, everything equals a dense Gaussian computation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import halfcauchy, multivariate_normal

from normfield.inference import jax
from normfield.models.normative._data import Encoding
from normfield.models.normative._density import Density
from normfield.models.normative._density_jax import log_posterior, traceable
from normfield.models.normative._graph import Graph
from normfield.models.normative._missing import impute
from normfield.models.normative._model import MODELS, Context, extended_format_1
from normfield.models.normative._predict import draw, moments
from normfield.models.normative._settings import Settings
from normfield.models.normative.detection._evidence import weigh
from normfield.space import Space
from tests.models.normative.dense import Dense, components, small_cohort

EXACT = {"rtol": 1e-8, "atol": 1e-8}
seeds = st.integers(0, 2**32 - 1)
CASES = [
    ("independent", 0, None),
    ("longitudinal", 0, "version"),
    ("spatial", 0, None),
    ("spatial", 2, None),
    ("extended", 0, None),
    ("extended", 3, "version"),
    ("spatial", 2, None, False),
    ("extended", 2, None, False),
]


def drift(lag):
    return 0.4 * (lag == 0) + 0.6 * np.exp(-np.abs(lag))


class Case:
    def __init__(self, seed, model, sites=0, shared=None, repeated=True, subjects=7, space=None):
        self.rng = np.random.default_rng(seed)
        cohort = small_cohort(self.rng, subjects if repeated else 14, sites)
        cohort = cohort if repeated else cohort.take(cohort.visit == 1)
        self.space = space or cohort.space
        self.encoding = Encoding.learn(cohort, "age", standardize=False, shared=shared)
        self.data = self.encoding.encode(cohort)
        context = Context.of(self.space, Settings(coefficient_sd=3.0), self.encoding, repeated)
        lasting, noise = self.rng.uniform(0.5, 2, (2, 6))
        self.context = replace(context, lasting_variance=lasting, noise_variance=noise)
        self.equation = MODELS[model](self.context)
        self.density = Density(self.equation, self.data, self.equation.whole)
        self.position = self.rng.normal(0, 0.5, len(self.equation.start(self.data)))
        self.p = self.equation.parameters(self.position)
        self.coefficient_sd = None if model == "extended" else 3.0

    def dense(self, data=None, p=None, kernel=None):
        return Dense(p or self.p, self.space, data or self.data, self.coefficient_sd, kernel)

    def point(self, kernel=None):
        (point,) = self.density.points(self.position[None])
        return replace(point, kernel=kernel and (lambda t: kernel(t[:, :, None] - t[:, None])))

    def new_subjects(self, missing):
        cohort = small_cohort(self.rng, 5, len(self.encoding.sites), missing)
        if missing:
            cohort.values[1:5, 2] = np.nan  # a region that one subject never has
            cohort.values[2] = np.nan  # and a visit with nothing
        return self.encoding.encode(replace(cohort, space=self.space))

    def dense_log_posterior(self, position):
        p = self.equation.parameters(position)
        return self.dense(p=p).posterior()[2] + self.equation.log_prior(position, p)


def assert_coefficients(point, dense):
    mean, spread, _ = dense.posterior()
    own, back = dense.own, point.basis.back
    assert_allclose(point.beta[own].ravel(), mean, **EXACT)
    ours = np.einsum("kij,kr,ks->irjs", point.covariance[:, own][:, :, own], back, back)
    assert_allclose(ours.reshape(spread.shape), spread, **EXACT)


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds)
def test_likelihood_and_coefficients(case, seed):
    case = Case(seed, *case, subjects=40 if seed % 5 == 0 else 7)
    positions = np.vstack([case.position, case.rng.normal(0, 0.5, (2, len(case.position)))])
    dense = [case.dense_log_posterior(position) for position in positions]
    assert np.ptp(case.density.values(positions) - dense) < 1e-8
    assert_coefficients(case.point(), case.dense())


@given(seeds)
def test_rescaled_sums_follow_the_given_variances(seed):
    case = Case(seed, "extended")
    unscaled = components(
        case.p | dict.fromkeys(("map_scale", "noise_scale"), np.ones(6)), case.space
    )
    given_variances = case.context.lasting_variance, case.context.noise_variance
    matrices = case.equation.covariances(case.p, case.equation.whole)
    for (ours,), before, variances in zip(matrices, unscaled[1:], given_variances, strict=True):
        assert_allclose(np.diag(ours), variances / variances.mean() * np.diag(before).mean())


@given(seeds)
def test_the_prior_of_a_position_is_that_of_its_parameters(seed):
    case = Case(seed, "spatial", shared="version")
    sds = ("sigma", "sigma_b", "tau_u", "sigma_shared")

    def natural(position):
        p = case.equation.parameters(position)
        return np.array([*(p[name] for name in sds), p["rho"], *p["shared"][:2]])

    def error(position):
        p, steps = case.equation.parameters(position), 1e-6 * np.eye(len(position))
        jacobian = [natural(position + h) - natural(position - h) for h in steps]
        centred = p["sigma_shared"] ** 2 * (np.eye(2) - 1 / 3)  # of two of three that sum to 0
        theirs = halfcauchy.logpdf([p[name] for name in sds], scale=2.5).sum()
        theirs += multivariate_normal.logpdf(p["shared"][:2], cov=centred)
        return case.equation.log_prior(position, p) - theirs - np.linalg.slogdet(jacobian)[1]

    assert error(case.position) == pytest.approx(error(0 * case.position), abs=1e-6)


def test_the_extended_model_of_format_1():
    case = Case(0, "extended")
    equation, (field, *theirs) = (
        extended_format_1(case.context),
        components(case.p, case.space, format_1=True),
    )
    assert_allclose(np.vstack(equation.covariances(case.p, equation.whole)), theirs)
    assert_allclose(equation.map_covariance(case.p), field)


@given(seeds)
def test_the_likelihood_of_blocks_is_that_of_each_alone(seed):
    case, blocks = Case(seed, "extended"), np.array([[4, 0, 2], [1, 5, 3]])

    def dense(position):
        p = case.equation.parameters(position)
        total = case.equation.log_prior(position, p)
        for block in blocks:
            own = case.dense(p=p)
            cells, columns = (np.isin(np.arange(n) % 6, block) for n in own.x.shape)
            own.seen, own.x, own.prior_mean = cells, own.x[:, columns], own.prior_mean[columns]
            own.prior_precision = own.prior_precision[np.ix_(columns, columns)]
            total += own.posterior()[2]
        return total

    steps = 1e-5 * np.eye(len(case.position))
    rise = np.array([dense(case.position + h) - dense(case.position - h) for h in steps])
    (gradient,) = Density(case.equation, case.data, blocks).gradients(case.position[None])[1]
    assert_allclose(gradient, rise / 2e-5, rtol=1e-5, atol=1e-6)


def assert_gradient_is_dense(case, position, *, in_jax):
    if in_jax:
        traceable(case.equation)
        inputs = case.equation, case.density.strata, case.density.blocks
        value, gradient = jax.jit(jax.value_and_grad(log_posterior))(position, inputs)
    else:
        values, gradients = case.density.gradients(np.array([position + 1, position]))
        value, gradient = values[1], gradients[1]
    dense, steps = case.dense_log_posterior, 1e-5 * np.eye(len(position))
    rise = np.array([dense(position + h) - dense(position - h) for h in steps])
    assert_allclose(value, case.density.values(position[None])[0], rtol=0, atol=1e-8)
    assert_allclose(gradient, rise / 2e-5, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("case", [CASES[1], CASES[2], CASES[5]])
def test_jax_density_and_gradient(case):
    case = Case(0, *case)
    assert_gradient_is_dense(case, case.position, in_jax=True)


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds)
def test_numpy_density_and_gradient(case, seed):
    case = Case(seed, *case)
    assert_gradient_is_dense(case, case.position, in_jax=False)


@pytest.mark.parametrize("graph", ["ring", "complete"])
@pytest.mark.parametrize("log_tau", [0.0, -15.0])
def test_gradient_where_eigenvalues_repeat(graph, log_tau):
    ring = np.column_stack([np.arange(6), np.roll(np.arange(6), 1)])
    edges = ring if graph == "ring" else np.transpose(np.triu_indices(6, 1))
    case = Case(0, "spatial", space=Space(tuple("abcdef"), edges))
    position = np.array([0.1, -0.3, log_tau, np.log(-Graph.of(case.space).least_rho)])
    assert case.equation.parameters(position)["rho"] == pytest.approx(0, abs=1e-12)
    for in_jax in (False, True):
        assert_gradient_is_dense(case, position, in_jax=in_jax)


kernels = st.sampled_from([None, drift])


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds, missing=st.sampled_from([0.0, 0.1, 0.5]), kernel=kernels)
def test_maps_and_the_three_scores(case, seed, missing, kernel):
    case = Case(seed, *case)
    beta, spread, _ = case.dense().posterior()
    data = case.new_subjects(missing)
    ours, dense = moments([case.point(kernel)], data), case.dense(data, kernel=kernel)
    rows = np.arange(len(dense.owner))
    for row, subject in enumerate(dense.owner):
        own, cells = dense.owner == subject, slice(6 * row, 6 * row + 6)
        itself = dense.covariance[cells]
        repeat = np.kron(dense.stretch[row] * dense.stretch, dense.lasting)
        given = {
            "expected": (own & False, itself),
            "forecast": (own & (rows < row), itself),
            "fitted": (own, repeat),
        }
        if row in data.starts:
            assert np.isnan(ours.forecast.mean[row]).all()
            del given["forecast"]
        for name, (visits, cross) in given.items():
            mean, sd = dense.predict(beta, spread, visits, dense.x[cells], cross, itself[:, cells])
            assert_allclose(getattr(ours, name).mean[row], mean + dense.shift[cells], **EXACT)
            assert_allclose(getattr(ours, name).sd[row], sd, **EXACT)
        of_mean = np.diag(dense.x[cells] @ spread @ dense.x[cells].T)
        assert_allclose(ours.normative.sd[row] ** 2, of_mean, **EXACT)
        if case.equation.map:
            cross, size = np.kron(dense.stretch, dense.field), dense.stretch[own].mean()
            mean, sd = dense.predict(beta, spread, own, 0 * dense.x[cells], cross, dense.field)
            assert_allclose(ours.deviation.mean[subject], size * mean, **EXACT)
            assert_allclose(ours.deviation.sd[subject], size * sd, **EXACT)


@pytest.mark.parametrize("case", [CASES[1], CASES[5]])
@given(seed=seeds, missing=st.sampled_from([0.0, 0.2]))
def test_points_are_mixed_with_equal_weights(case, seed, missing):
    case = Case(seed, *case)
    points = case.density.points(case.rng.normal(0, 0.5, (3, len(case.position))))
    data = case.new_subjects(missing)
    for ours, *each in zip(
        moments(points, data), *(moments([p], data) for p in points), strict=True
    ):
        means, sds = np.array(each).swapaxes(0, 1)
        assert_allclose(ours.mean, means.mean(axis=0), **EXACT)
        assert_allclose(ours.sd**2, means.var(axis=0) + np.mean(sds**2, axis=0), **EXACT)


@pytest.mark.parametrize("case", [CASES[2], CASES[5], CASES[6]])
@given(seed=seeds, missing=st.sampled_from([0.0, 0.3]), kernel=kernels)
def test_joint_density_and_evidence_for_a_shift(case, seed, missing, kernel):
    case = Case(seed, *case)
    beta, spread, _ = case.dense().posterior()
    data, point = case.new_subjects(missing), case.point(kernel)
    dense = case.dense(data, kernel=kernel)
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
            shift = np.eye(6)[cells % 6] * dense.stretch[cells // 6, None]
            forward, withheld = point.basis.forward, evidence.missing[k]
            information = forward * evidence.information[k] @ forward.T - withheld.T @ withheld
            assert_allclose(information, shift.T @ np.linalg.solve(own, shift), **EXACT)
            score = shift.T @ np.linalg.solve(own, residual[cells])
            assert_allclose(evidence.score[k], score, **EXACT)


def assert_sampled_from(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    count = len(draws)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(white @ white.T / count - np.eye(len(white))).max() < 4.5 * np.sqrt(2 / count)


def test_imputed_cells_and_new_subjects_follow_the_model():
    case = Case(0, "spatial", 2)
    point = case.point(drift)
    point = replace(point, covariance=0 * point.covariance)
    one = case.new_subjects(0.2).take(np.arange(5) == 1)
    dense, copies = case.dense(one, kernel=drift), 4000
    many = type(one)(
        *(np.concatenate([a] * copies) for a in (one.x, one.y, one.counts, one.site, one.time))
    )
    mean, covariance, seen = dense.x @ point.beta.ravel(), dense.covariance, dense.seen
    assert_sampled_from(draw(point, many, case.rng).reshape(copies, -1), mean, covariance)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)]).T
    assert_sampled_from(
        impute(point, many, case.rng).y.reshape(copies, -1)[:, ~seen],
        mean[~seen] + gain @ (dense.y - mean)[seen],
        covariance[np.ix_(~seen, ~seen)] - gain @ covariance[np.ix_(seen, ~seen)],
    )
