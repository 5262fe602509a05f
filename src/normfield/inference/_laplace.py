"""The mode of a log density and the curvature about it."""

from collections.abc import Callable

import numpy as np

ValueAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_STEP = 1e-4
LONGEST_MOVE = 2.0  # in any one coordinate; positions are logs and logits


def hessian_columns(function: ValueAndGradient, at: np.ndarray, columns: int) -> np.ndarray:
    """(dimension, columns) The first columns of minus the Hessian, by differences of gradients."""
    gradient = function(at)[1]
    steps = _STEP * np.eye(columns, len(at))
    return np.column_stack([gradient - function(at + step)[1] for step in steps]) / _STEP


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """A square root of the inverse of ``precision``, made positive definite if it is not."""
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 0.05))


def maximise(function: ValueAndGradient, start: np.ndarray, root: np.ndarray) -> np.ndarray:
    """BFGS from the covariance guess ``root @ root.T``, to about 0.01 SD of the mode.

    SciPy's stops on the gradient's size, which depends on the amount of data; this stops on the
    distance left in SDs, and saves its import in every job.
    """
    position, inverse = start, root @ root.T
    value, gradient = function(position)
    for _ in range(200):
        step = inverse @ gradient
        if not gradient @ step > 1e-4:
            break
        step *= min(1.0, LONGEST_MOVE / np.abs(step).max())
        for _ in range(20):
            new_value, new_gradient = function(position + step)
            if new_value >= value + 1e-4 * (gradient @ step):
                break
            step /= 3
        else:
            break
        change = gradient - new_gradient
        if (bend := step @ change) > 0:
            mapped = inverse @ change
            half = np.outer(step, (1 + change @ mapped / bend) / 2 * step - mapped) / bend
            inverse = inverse + half + half.T
        position, value, gradient = position + step, new_value, new_gradient
    return position
