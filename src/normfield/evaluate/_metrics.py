"""Accuracy, calibration and detection. Inputs hold no NaN: callers choose the cells."""

import numpy as np

Z95 = 1.959963984540054
"""Half the width of a central 95% normal interval, in SDs."""


def calibration(z: np.ndarray) -> dict[str, float]:
    """The ``mean``, ``var`` and two-sided 5% ``tail`` of scores that should be N(0, 1)."""
    mean = float(z.sum()) / z.size
    centred = z - mean
    return {
        "mean": mean,
        "var": np.vdot(centred, centred) / (z.size - 1),
        "tail": np.count_nonzero(np.abs(z) > Z95) / z.size,
    }


def coverage(error: np.ndarray, sd: np.ndarray | float) -> float:
    """The share of errors inside their 95% normal interval."""
    return np.count_nonzero(np.abs(error) <= Z95 * sd) / error.size


def auroc(score: np.ndarray, positive: np.ndarray) -> float:
    """The chance that a positive outscores a negative; ties count half.

    ``positive`` masks the leading axes of ``score``.
    """
    hits, negatives = score[positive].ravel(), score[~positive].ravel()
    hits.sort()
    negatives.sort()
    below = negatives.searchsorted(hits, "left") + negatives.searchsorted(hits, "right")
    return below.sum() / (2 * hits.size * negatives.size)
