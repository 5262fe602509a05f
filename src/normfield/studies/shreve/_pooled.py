"""Figures that are not means over replicates."""

import numpy as np


def absolute_bias(errors: np.ndarray) -> float:
    """From (replicates, cells) errors, the mean over cells of the size of each one's bias."""
    return float(np.abs(errors.mean(axis=0)).mean())


POOLED = {
    "slope_abs_bias": ("cells", "slope_error", absolute_bias),
    "intercept_abs_bias": ("cells", "intercept_error", absolute_bias),
}
