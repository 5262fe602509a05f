"""How z-scores are spread in each region, from sums that can be added up a chunk at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield.evaluate._metrics import Z95


def z_sums(z: np.ndarray) -> np.ndarray:
    """(4, locations) The count, sum, sum of squares and number extreme of the known scores."""
    seen = np.isfinite(z)
    z = np.where(seen, z, 0.0)
    return np.array([term.sum(axis=0) for term in (seen, z, z**2, np.abs(z) > Z95)])


def by_region(names: Sequence[str], sums: np.ndarray) -> pd.DataFrame:
    """``region, n, mean_z, sd_z, tail``, from ``z_sums``."""
    n, total, squares, extreme = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.where(n > 1, (squares - total**2 / n) / (n - 1), np.nan)
        columns = {"mean_z": total / n, "sd_z": np.sqrt(variance.clip(0)), "tail": extreme / n}
    return pd.DataFrame({"region": names, "n": n.astype(int), **columns})
