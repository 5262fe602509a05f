"""The mode of a log density, and the curvature about it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Gradients = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From (count, dimension) positions to the log density and its gradient at each."""

_STEP = 1e-4  # of the differences of gradients that give the Hessian
_LONGEST_MOVE = 2.0  # in any one coordinate; positions are logs and logits
_NEAR = 0.05  # the squared length, in SDs, of a step that is short enough to be the last
_MISS = 0.02  # in SDs; so is a longer step, if it should end this close to the mode


class Mode(NamedTuple):
    """A mode, and minus the Hessian there.

    The last ``local`` parameters, such as one for each site, may be many, and each is nearly
    Gaussian given the others. Those others are few, and may have any shape of posterior.
    """

    position: np.ndarray
    precision: np.ndarray
    local: int = 0


def find_mode(gradients: Gradients, start: np.ndarray, local: int = 0) -> Mode | None:
    """Newton's method with a backtracking line search.

    A Hessian costs one gradient for each parameter. So where there are local parameters, a
    quasi-Newton search goes most of the way first.

    Args:
        gradients: The log density and its gradient.
        start: (dimension,) Where to begin.
        local: How many parameters, at the end, are local.

    Returns:
        The mode, or None if the density is not finite there or rises without end.
    """
    position = start
    value, gradient, precision = _quadratic(gradients, position)
    if local and np.isfinite(precision).all():
        position = maximise(gradients, position, covariance_root(precision))
        value, gradient, precision = _quadratic(gradients, position)
    for _ in range(100):
        if not np.isfinite(precision).all():
            return None
        root = covariance_root(precision)
        step = root @ (gradient @ root)
        # On a log scale, the curvature changes by about twice the move, as a share of itself.
        square, longest = gradient @ step, np.abs(step).max()
        if square < _NEAR or np.sqrt(square) * longest < _MISS:
            return Mode(position + step, precision, local)
        step *= min(1.0, _LONGEST_MOVE / longest)
        for _ in range(20):
            proposed = _quadratic(gradients, position + step)
            if proposed[0] >= value + 1e-4 * (gradient @ step):
                break
            step /= 3
        else:
            return Mode(position, precision, local)
        position, (value, gradient, precision) = position + step, proposed
    return None


def _quadratic(gradients: Gradients, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, the gradient and minus the Hessian."""
    size = len(position)
    values, slopes = gradients(position + _STEP * np.eye(size + 1, size, -1))
    with np.errstate(invalid="ignore"):
        precision = (slopes[0] - slopes[1:]) / _STEP
        return values[0], slopes[0], (precision + precision.T) / 2


def maximise(gradients: Gradients, start: np.ndarray, root: np.ndarray) -> np.ndarray:
    """SciPy's BFGS, to about 0.01 SD of the mode.

    Args:
        gradients: The log density and its gradient.
        start: (dimension,) Where to begin.
        root: A square root of a guess at the covariance. The search runs in the coordinates that
            this whitens, so that its tolerance is in SDs whatever the amount of data.
    """
    from scipy.optimize import minimize  # which takes longer to import than twenty small fits

    def objective(white: np.ndarray) -> tuple[float, np.ndarray]:
        (value,), (gradient,) = gradients((start + root @ white)[None])
        return (-value, -gradient @ root) if np.isfinite(value) else (np.inf, 0 * white)

    best = minimize(objective, np.zeros(len(start)), jac=True, method="BFGS", tol=0.01)
    return start + root @ best.x


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """A square root of the inverse of ``precision``, made positive definite if it is not."""
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 0.05))
