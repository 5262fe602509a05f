import numpy as np
import pytest
from scipy import stats

from normfield.evaluate._information import information_criteria


def normal_mean(y):
    """Pointwise log likelihoods of unit normals, under a flat prior on their mean."""
    means = np.random.default_rng(1).normal(y.mean(), len(y) ** -0.5, 1000)
    return stats.norm.logpdf(y, means[:, None])


@pytest.mark.parametrize("n", [40, 2100])
def test_both_criteria_match_exact_leave_one_out(n):
    y = np.random.default_rng(0).normal(size=n)
    exact = stats.norm.logpdf(y, (y.sum() - y) / (n - 1), np.sqrt(n / (n - 1)))
    criteria = information_criteria(normal_mean(y))
    # The penalty is twice a variance near 1, which 1,000 draws know to within 0.045.
    assert criteria["loo"] == pytest.approx(-2 * exact.sum(), abs=0.36)
    assert criteria["waic"] == pytest.approx(-2 * exact.sum(), abs=0.36)
    assert criteria["loo_se"] == pytest.approx(2 * np.sqrt(n) * exact.std(), rel=0.02)
    assert criteria["loo_unreliable"] == criteria["waic_unreliable"] == 0


def test_the_diagnostics_catch_an_influential_point():
    criteria = information_criteria(normal_mean(np.append(np.zeros(99), 100)))
    assert criteria["loo_unreliable"] == criteria["waic_unreliable"] == 0.01
    assert criteria["pareto_k_max"] > criteria["pareto_k_limit"]
