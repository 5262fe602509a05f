"""Matérn correlations, and the multivariate Matérn covariance of Apanasovich et al. (2012)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

SMOOTHNESS = (0.5, 1.5, 2.5)


def unit_distances(coords: np.ndarray) -> np.ndarray:
    """(locations, locations) Euclidean distances, scaled so that the longest is 1."""
    distance = cdist(coords, coords)
    return distance / distance.max()


def matern(ratio: np.ndarray, smoothness: float) -> tuple[np.ndarray, np.ndarray]:
    """The correlation at distance / lengthscale, and its derivative by the log lengthscale."""
    x = np.sqrt(2 * smoothness) * ratio
    decay = np.exp(-x)
    if smoothness == 0.5:
        return decay, x * decay
    if smoothness == 1.5:
        return (1 + x) * decay, x * x * decay
    if smoothness == 2.5:
        return (1 + x + x * x / 3) * decay, x * x * (1 + x) / 3 * decay
    raise ValueError(f"The smoothness must be one of {SMOOTHNESS}, not {smoothness}.")


def cross_terms(lengthscale: np.ndarray, smoothness: float) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of components, its lengthscale and the largest correlation that it can have.

    The bound is (l_pq / sqrt(l_p l_q)) ** (2 smoothness). It makes the spectral density a
    Schur product of positive definite matrices, in any number of dimensions.
    """
    rate = lengthscale**-2.0
    cross = ((rate[:, None] + rate) / 2) ** -0.5
    return cross, (cross**2 / np.outer(lengthscale, lengthscale)) ** smoothness


def cross_covariance(
    distance: np.ndarray,
    sd: Sequence[float],
    lengthscale: Sequence[float],
    correlation: Sequence[float],
    smoothness: float,
) -> np.ndarray:
    """The covariance of P fields at K locations, (P K, P K), ordered field by field.

    ``correlation`` is between fields at one location, for the pairs 12, 13, 23. The covariance
    is valid if these, divided by the bounds of ``cross_terms``, form a correlation matrix.
    """
    upper = np.zeros((len(sd), len(sd)))
    upper[np.triu_indices(len(sd), 1)] = correlation
    amplitude = (np.eye(len(sd)) + upper + upper.T) * np.outer(sd, sd)
    cross, _ = cross_terms(np.array(lengthscale, dtype=float), smoothness)
    kernel, _ = matern(distance[:, None, :] / cross[:, None, :, None], smoothness)
    return (amplitude[:, None, :, None] * kernel).reshape(len(sd) * len(distance), -1)
