"""Draws to the table that ``normfield summary`` prints."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def summarise(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The columns ``parameter, mean, sd, q025, q975``, from equally many draws of each scalar."""
    stacked = np.stack([np.ravel(values) for values in draws.values()])
    low, high = np.quantile(stacked, [0.025, 0.975], axis=1)
    return pd.DataFrame(
        {
            "parameter": list(draws),
            "mean": stacked.mean(axis=1),
            "sd": (stacked - stacked[:, :1]).std(axis=1, ddof=1),  # exactly 0 for a fixed value
            "q025": low,
            "q975": high,
        }
    )
