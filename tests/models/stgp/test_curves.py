import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from normfield.generators._stgp import lattice
from normfield.models.stgp import _smoothing as smoothing
from normfield.models.stgp._components import components_needed, principal_components
from normfield.models.stgp._random_effects import estimate_variances, predict_effects
from normfield.models.stgp._visits import Visits


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_smoothing_solves_the_weighted_least_squares_of_equation_7(seed, dimensions):
    rng = np.random.default_rng(seed)
    coords, times, y = rng.random((40, dimensions)), np.sort(rng.random(4)), rng.random((4, 40))
    target = times.mean(keepdims=True)
    images = smoothing.over_space(smoothing.in_space(coords, 0.9, np.array([7])), y)
    found = smoothing.in_space_and_time(smoothing.in_time(times, 0.3, target), images, slice(None))
    d, t = np.tile(coords - coords[7], (4, 1)), np.repeat(times - target, 40)
    root = np.sqrt(np.maximum(1 - (d / 0.9) ** 2, 0).prod(axis=1) * np.exp(-0.5 * (t / 0.3) ** 2))
    X = np.column_stack([np.ones(160), d, t])
    assert found.item() == pytest.approx(
        np.linalg.lstsq(root[:, None] * X, root * y.ravel())[0][0], abs=1e-4
    )


def test_a_flat_sheet_in_three_dimensions_keeps_its_planes():
    sheet = lattice((6, 6)).coords @ [[1, 0, 0.5], [0, 1, 0.2]]
    plane = 1 + sheet @ [2, -1, 3]
    np.testing.assert_allclose(
        smoothing.in_space(sheet, 2, np.arange(36)).linear @ plane, plane, atol=1e-5
    )


def test_gcv_agrees_with_the_dense_hat_matrix():
    rng, coords, times = np.random.default_rng(0), lattice((40,)).coords, np.arange(5.0)
    visits = Visits(np.tile(times, 6), np.full(6, 5))
    y = np.outer(np.cos(visits.time / 2), np.sin(coords / 4)) + rng.normal(0, 0.3, (30, 40))

    def gcv(pair):
        S, T = (
            smoothing.in_space(coords, pair[0], np.arange(40)),
            smoothing.in_time(times, pair[1], times),
        )
        S0, S1 = (matrix.toarray() for matrix in S)
        H = np.kron(T.constant, S1 - S0) + np.kron(T.linear, S0)
        return ((y.reshape(6, -1) @ (np.eye(200) - H).T) ** 2).sum() / (1 - np.trace(H) / 200) ** 2

    space, time = (1.5, 3, 5, 12), (0.2, 0.8, 5)
    chosen = smoothing.choose_bandwidths(y, coords, visits, space, time, rng)
    assert chosen == min(((h, g) for h in space for g in time), key=gcv)
    assert chosen[0] in space[1:-1]


def test_random_effects_reach_the_maximum_of_the_dense_likelihood():
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 6, 30)
    visits = Visits(rng.uniform(-1, 1, counts.sum()), counts)
    Z = np.vander(visits.time, 2)
    y = (Z * rng.normal(0, [1, 2], (30, 2))[visits.subject_index]).sum(axis=1) + rng.normal(
        0, 0.5, len(Z)
    )
    same = visits.subject_index[:, None] == visits.subject_index

    def parts(x):
        root = np.array([[x[0], 0], [x[1], x[2]]])
        return root @ root.T, same * (Z @ root @ root.T @ Z.T) + x[3] ** 2 * np.eye(len(Z))

    def deviance(x):
        return np.linalg.slogdet(parts(x)[1])[1] + y @ np.linalg.solve(parts(x)[1], y)

    best = minimize(deviance, [1, 0, 1, 1]).x
    found = estimate_variances(Z, y[:, None], visits)
    G, V = parts(best)
    np.testing.assert_allclose(found.effects[..., 0], G, atol=1e-3)
    assert found.noise[0] == pytest.approx(best[3] ** 2, abs=1e-3)
    blup = G @ visits.sums(Z * np.linalg.solve(V, y)[:, None]).T
    np.testing.assert_allclose(
        predict_effects(Z, y[:, None], visits, found)[..., 0], blup, atol=1e-3
    )


def test_the_small_matrix_gives_the_large_one_s_eigenvectors():
    curves = np.random.default_rng(0).normal(size=(8, 3, 20))
    flat = curves.reshape(8, -1)
    values, vectors = np.linalg.eigh(flat.T @ flat / 8)
    found = principal_components(curves, np.arange(3.0), 4)
    np.testing.assert_allclose(found.variances, values[:-5:-1])
    overlap = found.functions.reshape(60, 4).T @ vectors[:, :-5:-1]
    np.testing.assert_allclose(np.abs(overlap), np.eye(4), atol=1e-10)
    assert [components_needed(np.array([6.0, 3, 1]), share) for share in (0.5, 0.6, 0.7, 1)] == [
        1,
        1,
        2,
        3,
    ]
