"""Monte Carlo error."""

import numpy as np


def mean_and_mcse(values: np.ndarray) -> tuple[float, float]:
    """The mean of independent replicates and its standard error; NaN where too few."""
    n = len(values)
    mean = float(np.mean(values)) if n else np.nan
    return mean, float(np.std(values, ddof=1) / np.sqrt(n)) if n > 1 else np.nan
