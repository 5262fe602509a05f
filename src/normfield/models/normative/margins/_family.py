"""The sinh-arcsinh distribution of Jones and Pewsey (2009), in standard units.

A residual e has the normal score ``z = sinh(d asinh(e / d) - skew)``, where ``d = exp(tail)``.
It is Gaussian at ``skew = tail = 0``; a negative ``tail`` is heavier. Derivatives are by four
quantities, in this order: the location (in spreads), the log spread, the skew and the tail.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_FINITE = 150.0  # the largest argument of sinh whose fourth power does not overflow


def gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for expectations over N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class Shape(NamedTuple):
    """(regions,) The skew and the tail of each region. Residuals are (..., regions)."""

    skew: np.ndarray
    tail: np.ndarray

    def score(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores z, and dz/de."""
        d = np.exp(self.tail)
        ratio = e / d
        z = np.sinh(np.clip(d * np.arcsinh(ratio) - self.skew, -_FINITE, _FINITE))
        return z, np.sqrt((1 + z * z) / (1 + ratio * ratio))

    def residual(self, z: np.ndarray | float) -> np.ndarray:
        """The inverse of ``score``."""
        d = np.exp(self.tail)
        return d * np.sinh(np.clip((np.arcsinh(z) + self.skew) / d, -_FINITE, _FINITE))

    def score_slopes(self, e: np.ndarray) -> np.ndarray:
        """(4, ..., regions) The derivatives of z."""
        z, slope = self.score(e)
        cosh = np.sqrt(1 + z * z)
        return np.array([-slope, -slope * e, -cosh, cosh * (np.arcsinh(z) + self.skew) - slope * e])

    def log_likelihood(
        self, e: np.ndarray, log_spread: np.ndarray | float, censored: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's log density, and (4, ..., regions) its derivatives.

        A ``censored`` cell is known only to lie at or below its value.
        """
        d = np.exp(self.tail)
        ratio = e / d
        angle = np.clip(d * np.arcsinh(ratio), -_FINITE, _FINITE)
        z, inverse = np.sinh(angle - self.skew), 1 / (1 + ratio * ratio)
        square = 1 + z * z
        value = (np.log(square * inverse) - square + 1) / 2 - log_spread - LOG_ROOT_2PI
        cosh = np.sqrt(square)
        by_angle, by_root, jacobian = z / cosh - z * cosh, ratio * inverse / d, 1.0
        if censored is not None:
            below = log_ndtr(z)
            hazard = np.where(z < -30, -z, np.exp(np.minimum(-z * z / 2 - LOG_ROOT_2PI - below, 9)))
            value = np.where(censored, below, value)
            by_angle = np.where(censored, hazard * cosh, by_angle)
            by_root, jacobian = by_root * ~censored, ~censored * 1.0
        slopes = np.empty((4, *e.shape))
        slopes[0] = by_root - by_angle * np.sqrt(inverse)
        slopes[1] = slopes[0] * e
        slopes[2] = -by_angle
        slopes[3] = by_angle * angle + slopes[1]
        slopes[1] -= jacobian
        return value, slopes

    def information(self, floor: np.ndarray) -> np.ndarray:
        """(regions, 4, 4) Fisher's information in one cell, censored at the score ``floor``."""
        nodes, weights = _NODES
        censored = nodes[:, None] <= floor
        e = self.residual(np.maximum(nodes[:, None], floor))
        slopes = self.log_likelihood(e, 0.0, censored if censored.any() else None)[1].T
        return (slopes.mT * weights) @ slopes


_NODES = gauss_hermite(24)
