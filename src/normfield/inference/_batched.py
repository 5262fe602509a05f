"""A log density of a few parameters that is cheap at many positions at once.

Differences stand in for its derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from normfield.inference._engine import Mode
from normfield.inference._laplace import LONGEST_MOVE, covariance_root

_STEP = 1e-3
_NEAR = 0.05  # the squared distance, in SDs, from which one more step ends about 0.01 SD away


@dataclass(frozen=True)
class Batched:
    """A ``Target``, from the log density at each of (count, dimension) positions."""

    values: Callable[[np.ndarray], np.ndarray]

    def value_and_gradient(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient at one position."""
        size = len(position)
        found = self.values(position + _stencil(size)[0][: 1 + 2 * size])
        return found[0], (found[1 : 1 + size] - found[1 + size :]) / (2 * _STEP)

    def mode(self, start: np.ndarray) -> Mode | None:
        """By Newton's method; None if the density is not finite there, or rises without end."""
        position = start
        value, gradient, precision = self._quadratic(position)
        for _ in range(100):
            if not np.isfinite(precision).all():
                return None
            root = covariance_root(precision)
            step = root @ (gradient @ root)
            if gradient @ step < _NEAR:
                return Mode(position + step, precision, len(position))
            step *= min(1.0, LONGEST_MOVE / np.abs(step).max())
            for _ in range(20):
                found = self._quadratic(position + step)
                if found[0] >= value + 1e-4 * (gradient @ step):
                    break
                step /= 3
            else:
                return Mode(position, precision, len(position))
            position, (value, gradient, precision) = position + step, found
        return None

    def _quadratic(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient and minus the Hessian."""
        size = len(position)
        offsets, (a, b) = _stencil(size)
        found = self.values(position + offsets)
        with np.errstate(invalid="ignore"):
            rise = found[1:] - found[0]
            up, down, both = rise[:size], rise[size : 2 * size], rise[2 * size :]
            hessian = np.diag(up + down)
            hessian[a, b] = hessian[b, a] = both - up[a] - up[b]
            return found[0], (up - down) / (2 * _STEP), hessian / -(_STEP**2)


@cache
def _stencil(size: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Offsets: none, each axis up, each down, and each pair up; and the axes of those pairs."""
    steps, (a, b) = _STEP * np.eye(size), np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), steps, -steps, steps[a] + steps[b]]), (a, b)
