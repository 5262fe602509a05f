from collections import namedtuple
from unittest.mock import Mock, patch

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma

from normfield.inference import _hamiltonian
from normfield.inference._hamiltonian import Hamiltonian, curvature

Point = namedtuple("Point", "position log_density gradient")
SHAPE = np.array([50.0, 2.0, 1.0, 3.0])


def log_gamma(x):
    return Point(x, float(SHAPE @ x - np.exp(x).sum()), SHAPE - np.exp(x))


def test_head_and_tail_both_reach_a_skewed_target():
    rng, kernel, point = np.random.default_rng(0), Hamiltonian(), log_gamma(np.log(SHAPE))
    precision, draws = curvature(log_gamma, point)[:2, :2], []
    assert_allclose(precision, np.diag(SHAPE[:2]), rtol=1e-3)
    for iteration in range(2200):
        point = kernel.move(log_gamma, point, precision, rng, tune=iteration < 200)
        draws.append(point.position)
    batches = np.reshape(draws[200:], (20, -1, 4)).mean(axis=1)
    assert np.abs(stats.ttest_1samp(batches, digamma(SHAPE)[None]).statistic).max() < 4


def test_legs_that_are_often_rejected_keep_the_target():
    """From exact draws, with steps so long that many legs are reversed."""
    rng, kernel, legs = np.random.default_rng(0), Hamiltonian(duration=9.0, step=2.0), []

    def redraw_last(at):
        legs.append(at)
        return log_gamma(np.append(at.position[:-1], np.log(rng.gamma(SHAPE[-1]))))

    drifts, mass = [], np.diag(SHAPE[:3] * [1, 0.7, 2])
    for start in map(log_gamma, np.log(rng.gamma(SHAPE, size=(3000, 4)))):
        end = kernel.move(log_gamma, start, mass, rng, False, redraw_last)
        drifts.append([*(end.position - start.position), end.log_density - start.log_density])
    assert len(legs) == 2 * len(drifts)
    assert np.mean(np.abs(drifts) > 1e-6, axis=0).min() > 0.4
    assert np.abs(stats.ttest_1samp(drifts, 0).statistic).max() < 4


def test_all_legs_together_keep_within_one_allowance_of_energy():
    """With no tail, the energy that a move gains is the sum of its accepted legs' errors."""
    kernel, mass, errors = Hamiltonian(duration=30.0, step=1.8), np.diag(SHAPE), []

    def recorded(*arguments):
        end, momentum, error = leg(*arguments)
        legs.append((end, error))
        return end, momentum, error

    def note(point):
        held.append(point)
        return point

    leg = _hamiltonian._leg
    with patch.object(_hamiltonian, "_leg", recorded):
        for seed in range(100):
            legs, held, rng = [], [], Mock(wraps=np.random.default_rng(seed))
            rng.exponential.return_value = 0.5
            held.append(kernel.move(log_gamma, log_gamma(np.log(SHAPE)), mass, rng, False, note))
            gained = 0
            for (end, error), after in zip(legs, held, strict=True):
                assert (after is end and np.isfinite(error)) == (gained + error < 0.5)
                gained += error if gained + error < 0.5 else 0
                errors.append(error)
    assert 0.1 < np.mean(np.abs(errors) > 0.25) < 0.9  # so that the allowance matters


def test_a_trajectory_that_overflows_is_rejected_and_counted():
    kernel, start = Hamiltonian(step=0.8), log_gamma(np.array([-3.0, 0, 0, 8]))
    assert kernel.move(log_gamma, start, np.eye(1), np.random.default_rng(0), tune=False) is start
    assert kernel.divergences == 1
