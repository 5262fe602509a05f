"""The kernels, REML and kriging, against matrices written out cell by cell."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from normfield._messages import silent
from normfield.generators._stgp import lattice
from normfield.models.stgp._components import Components
from normfield.models.stgp._fit_local import fit_local
from normfield.models.stgp._kernels import KERNELS, Block
from normfield.models.stgp._kriging import forecast
from normfield.models.stgp._local import LocalCovariance, Partition
from normfield.models.stgp._reml import LikelihoodTerm, restricted_deviance
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits
from tests.models.stgp.phantoms import design, phantom

SPACE = lattice((2, 2, 3))
THETA = {
    "gneiting": np.array([[0.2, 2.0, 0.7, 1.5, 0.6, 0.8], [0.05, 0.5, 0.3, 3.0, 0.9, 0.1]]),
    "autoregressive": np.array([[0.2, 2.0, 0.8, 0.7], [0.05, 5.0, 0.4, 0.3]]),
    "independent": np.empty((2, 0)),
}


def correlation(kernel, theta, at, times):
    """One cluster's correlations, visit by visit."""
    W = SPACE.adjacency()[np.ix_(at, at)]
    if kernel == "autoregressive":
        A = np.eye(len(at)) - theta[3] * W / W.sum(axis=1, keepdims=True)
        S = np.linalg.inv(A.T @ A)
    cells = list(product(range(len(times)), range(len(at))))
    matrix = np.eye(len(cells))
    for (p, (j, a)), (q, (k, b)) in product(enumerate(cells), repeat=2):
        u, h = abs(times[j] - times[k]), np.linalg.norm(SPACE.coords[at[a]] - SPACE.coords[at[b]])
        if p != q and kernel == "gneiting":
            nugget, time_range, alpha, space_range, gamma, beta = theta
            psi = (u / time_range) ** (2 * alpha) + 1
            decay = np.exp(-((h / space_range) ** (2 * gamma)) / psi ** (beta * gamma))
            matrix[p, q] = (1 - nugget) * decay / psi**1.5
        elif p != q and kernel == "autoregressive":
            time = 1 if j == k else theta[2] * np.exp(-u / theta[1])
            matrix[p, q] = (1 - theta[0]) * time * S[a, b] / np.sqrt(S[a, a] * S[b, b])
    return matrix


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("count", [0, 2])
def test_kriging_equals_the_dense_conditional(kernel, count):
    rng, cluster = np.random.default_rng(0), (SPACE.coords[:, 2] == 2).astype(int)
    partition = Partition(SPACE.coords, SPACE.edges, np.ones(len(SPACE.edges)), cluster, cluster)
    local = LocalCovariance(partition, kernel, THETA[kernel], rng.uniform(0.5, 2, 12))
    psi = Components(
        np.array([0.0, 4]), rng.normal(size=(2, 12, count)), np.array([2, 0.5])[:count]
    )
    visits = Visits(
        np.array([0, 1, 3.5, 0, 1, 3.5, 0, 1, 3.5, 2, 0.2, 0.9, 3, 4]), np.array([3, 3, 3, 1, 4])
    )
    y = rng.normal(size=(14, 12))
    y[6:][rng.random((8, 12)) < 0.25] = np.nan
    y[10, cluster == 1] = y[11] = np.nan
    found = forecast(y, visits, psi, local)
    for i, rows in enumerate(visits.slices):
        times, own = visits.time[rows], y[rows].ravel()
        Psi = np.vstack([psi.functions[0] * (1 - t / 4) + psi.functions[1] * t / 4 for t in times])
        C, sd = Psi * psi.variances @ Psi.T, np.tile(local.sd, len(times))
        for k in (0, 1):
            cells = np.tile(cluster == k, len(times))
            R = correlation(kernel, THETA[kernel][k], np.flatnonzero(cluster == k), times)
            C[np.ix_(cells, cells)] += R * np.outer(sd[cells], sd[cells])
        visit, seen = np.repeat(np.arange(len(times)), 12), ~np.isnan(own)
        for j, row in enumerate(np.r_[rows]):
            past, now = seen & (visit < j), visit == j
            weights = np.linalg.solve(C[np.ix_(past, past)], C[np.ix_(past, now)]).T
            mean, spread = weights @ own[past], C[np.ix_(now, now)] - weights @ C[np.ix_(past, now)]
            np.testing.assert_allclose(found.mean[row], mean, atol=1e-6)
            np.testing.assert_allclose(found.variance[row], spread.diagonal(), atol=1e-6)
            k = seen[now]
            density = (
                multivariate_normal.logpdf(y[row, k], mean[k], spread[np.ix_(k, k)])
                if k.any()
                else 0
            )
            assert found.log_density[row] == pytest.approx(density, rel=1e-6, abs=1e-9)
        gain = np.linalg.solve(C[np.ix_(seen, seen)], Psi[seen] * psi.variances).T
        np.testing.assert_allclose(found.scores[i], gain @ own[seen], atol=1e-6)
        left = psi.variances * (1 - np.diag(gain @ Psi[seen]))
        np.testing.assert_allclose(found.scores_sd[i] ** 2, left, atol=1e-6)


@pytest.mark.parametrize("name", ["gneiting", "autoregressive"])
def test_the_objective_is_equation_11_with_its_gradient(name):
    rng, kernel, block = (
        np.random.default_rng(0),
        KERNELS[name],
        Block(SPACE.coords, SPACE.adjacency()),
    )
    data = [
        (np.array([0, 1.0]), rng.normal(1, 2, (24, 3))),
        (np.array([0, 0.3, 2]), rng.normal(1, 2, (36, 1))),
    ]
    terms = [
        LikelihoodTerm(block, *kernel.table_index(block, t), y, np.ones(len(y))) for t, y in data
    ]

    def deviance(theta, variance):
        each = [
            (variance * correlation(name, theta, np.arange(12), t), e) for t, y in data for e in y.T
        ]
        information = sum(np.linalg.inv(S).sum() for S, _ in each)
        mu = sum(np.linalg.solve(S, e).sum() for S, e in each) / information
        fit = sum(np.linalg.slogdet(S)[1] + (e - mu) @ np.linalg.solve(S, e - mu) for S, e in each)
        return fit + np.log(information)

    found = restricted_deviance(kernel, THETA[name][0], terms)
    assert found.deviance + 107 == pytest.approx(deviance(THETA[name][0], found.variance))
    slopes = approx_fprime(np.r_[THETA[name][0], found.variance], lambda x: deviance(x[:-1], x[-1]))
    np.testing.assert_allclose(np.r_[found.gradient, 0], slopes, atol=1e-3, rtol=1e-4)


@given(st.sampled_from(list(KERNELS)), st.integers(1, 3), st.integers(0, 10_000))
def test_every_allowed_parameter_gives_a_correlation_matrix(name, dimensions, seed):
    rng, kernel = np.random.default_rng(seed), KERNELS[name]
    theta = np.array([rng.choice([p.low, p.start, p.high]) for p in kernel.parameters])
    graph = np.triu(rng.random((15, 15)) < 0.15, 1) * 1.0
    block = Block(rng.integers(0, 4, (15, dimensions)) * 0.7, graph + graph.T)  # Some coincide.
    matrix = kernel.matrix(theta, block, np.sort(rng.integers(0, 5, 4) * 1.0))
    np.testing.assert_allclose(matrix.diagonal(), 1)
    np.testing.assert_allclose(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix).min() > 5e-5


@pytest.mark.parametrize("name", ["gneiting", "autoregressive"])
def test_reml_recovers_the_generating_parameters(name):
    truth = design()[name] | ({"lasting": 0.8, "time_range": 12} if name != "gneiting" else {})
    changes = {"shape": [4, 4, 3], "subjects": 400, "noise_sd": [2.0], "covariance": name}
    drawn = phantom(**changes, **{name: truth})
    settings, visits = Settings(covariance=name, clusters=1), Visits.of(drawn.cohort, False)
    fitted = fit_local(
        drawn.local, drawn.cohort.space, visits, settings, np.random.default_rng(0), silent
    )
    (found,) = fitted.estimates
    z = (found.theta - [truth[p.name] for p in KERNELS[name].parameters]) / found.error
    assert found.converged
    assert np.abs(z).max() < 3.5
    assert (found.error < 0.5 * found.theta).all()
    assert fitted.local.sd.mean() == pytest.approx(2, rel=0.03)
