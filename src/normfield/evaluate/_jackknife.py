"""Monte Carlo error for a figure that is not a mean over replicates."""

from collections.abc import Callable

import numpy as np


def pseudo_values(statistic: Callable[[np.ndarray], float], values: np.ndarray) -> np.ndarray:
    """(replicates,) Numbers whose mean is the statistic, with its jackknife standard error.

    So the statistic can be tabulated, and differenced in pairs, like any other metric.

    Args:
        values: (replicates, ...) The statistic's argument. Their order must not matter to it.
    """
    count = len(values)
    if count < 2:
        return np.array([statistic(values)] if count else [])
    others, without = values[1:].copy(), np.empty(count)
    for left_out in range(count):
        if left_out:
            others[left_out - 1] = values[left_out - 1]
        without[left_out] = statistic(others)
    return statistic(values) + (count - 1) * (without.mean() - without)
