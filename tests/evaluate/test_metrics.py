import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, sem
from sklearn.metrics import roc_auc_score

from normfield.evaluate._metrics import auroc, calibration, coverage
from normfield.evaluate._montecarlo import mean_and_mcse


@given(st.integers(0, 2**32 - 1))
def test_auroc_equals_scikit_learns_with_ties(seed):
    score, positive = np.random.default_rng(seed).integers(5, size=30), np.arange(30) < 7
    assert auroc(score, positive) == pytest.approx(roc_auc_score(positive, score))


def test_normal_quantiles_are_calibrated():
    z = norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert calibration(z) == pytest.approx({"mean": 0, "var": 1, "tail": 0.05}, abs=1e-3)
    assert coverage(3 * z, 3.0) == pytest.approx(0.95)


def test_mcse_equals_scipys():
    y = np.random.default_rng(0).uniform(1, 2, 20)
    assert mean_and_mcse(y) == pytest.approx((y.mean(), sem(y)))
