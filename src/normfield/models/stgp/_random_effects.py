"""A random polynomial in time at every location: the paper's equation 8.

    y_i = Z_i gamma_i + delta_i,  gamma_i ~ N(0, Sigma_gamma),  delta_i ~ N(0, sigma_delta^2 I)

Z_i is (subject i's visits, p). Both variances differ between locations. With no fixed effects,
REML is maximum likelihood. Locations lie on the last axis throughout, so that EM runs on many at
once.
"""

from typing import NamedTuple

import numpy as np

from normfield.inference import inverse_root
from normfield.models.stgp._visits import Visits

_CELLS = 20_000  # Subjects x locations in one pass, few enough to stay in the cache.


class Variances(NamedTuple):
    """The (p, p, locations) covariance of gamma and the (locations,) variance of delta."""

    effects: np.ndarray
    noise: np.ndarray


def estimate_variances(
    Z: np.ndarray, y: np.ndarray, visits: Visits, iterations: int = 60
) -> Variances:
    """Variance components by EM, from the (visits, p) design and (visits, locations) data."""
    ZZ, Zy = _products(Z, y, visits)
    yy = np.einsum("vd,vd->d", y, y) + np.finfo(float).tiny ** 0.25
    parts = [_em(ZZ, Zy[..., at], yy[at], len(y), iterations) for at in _chunks(Zy)]
    return Variances(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def predict_effects(Z: np.ndarray, y: np.ndarray, visits: Visits, v: Variances) -> np.ndarray:
    """(p, subjects, locations) The best linear predictors of gamma."""
    ZZ, Zy = _products(Z, y, visits)
    parts = [
        _posterior(ZZ, Zy[..., at], Variances(v.effects[..., at], v.noise[at]))[0]
        for at in _chunks(Zy)
    ]
    return np.concatenate(parts, axis=-1)


def _products(Z: np.ndarray, y: np.ndarray, visits: Visits) -> tuple[np.ndarray, np.ndarray]:
    """Z'Z, (p, p, subjects), and Z'y, (p, subjects, locations)."""
    ZZ = np.stack([Z[rows].T @ Z[rows] for rows in visits.slices], axis=-1)
    return ZZ, np.stack([Z[rows].T @ y[rows] for rows in visits.slices], axis=1)


def _chunks(Zy: np.ndarray) -> list[slice]:
    width = max(_CELLS // Zy.shape[1], 1)
    return [slice(start, start + width) for start in range(0, Zy.shape[2], width)]


def _em(ZZ: np.ndarray, Zy: np.ndarray, yy: np.ndarray, rows: int, iterations: int) -> Variances:
    half = yy / rows / 2
    v = Variances(np.eye(len(ZZ))[..., None] * half, half)
    for _ in range(iterations):
        gamma, covariance = _posterior(ZZ, Zy, v)
        second = v.noise * covariance + gamma[:, None] * gamma
        rss = yy - 2 * np.einsum("pnd,pnd->d", gamma, Zy) + np.tensordot(ZZ, second, 3)
        v = Variances(second.mean(axis=2), np.maximum(rss / rows, 1e-8 * half))
    return v


def _posterior(ZZ: np.ndarray, Zy: np.ndarray, v: Variances) -> tuple[np.ndarray, np.ndarray]:
    """The mean of gamma, and its covariance over the noise variance."""
    covariance = _inverse(ZZ[..., None] + (v.noise * _inverse(v.effects))[:, :, None])
    return np.einsum("pqnd,qnd->pnd", covariance, Zy), covariance


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert (p, p, ...) positive definite matrices, all at once."""
    root = inverse_root(matrices)
    return np.einsum("ai...,aj...->ij...", root, root)
