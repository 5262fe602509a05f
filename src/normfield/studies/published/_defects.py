"""The three places where the archived code departs from the paper's equations.

The code is simulations/scripts/simulation_function.R in the GitHub repository
Josh8923/bayesian-longitudinal-spatial-normative-model, at commit 8aab009.
"""

from typing import NamedTuple

import numpy as np


class Defects(NamedTuple):
    """A switch for each.

    Attributes:
        mixed_means: Each subject's visits x regions means are misread, before noise and dropout.
        reordered_truth: The subjects x regions true maps are misread, before Map MSE.
        standardised_map: The spatial model's map stays in units of the standardised outcome.
    """

    mixed_means: bool = False
    reordered_truth: bool = False
    standardised_map: bool = False


def misread(matrices: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Flatten each matrix row by row, and read it back column by column.

    Args:
        matrices: (rows, columns) Matrices of equal width, one below the other.
        heights: The number of rows of each.
    """
    rows, columns = matrices.shape
    top = np.repeat(np.cumsum(heights) - heights, heights)
    first = top * columns + np.arange(rows) - top
    return matrices.ravel()[first[:, None] + np.outer(np.repeat(heights, heights), range(columns))]
