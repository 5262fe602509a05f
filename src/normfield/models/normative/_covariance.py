"""The covariances over regions, and the basis in which both are diagonal.

K is the covariance of what lasts in a subject, b + u. N is that of what is new at each visit.
Functions that take ``xp`` run on NumPy or on jax.numpy, so scoring need not import JAX.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Array = Any
"""A NumPy or a JAX array."""

Parameters = Mapping[str, Array]
"""Named scales and correlations. A component whose scale is absent is not in the model."""


class Car(NamedTuple):
    """A conditional autoregression, factored so that any rho costs one product."""

    vectors: Array
    values: Array

    @classmethod
    def of(cls, adjacency: np.ndarray) -> "Car":
        """From the weights W. An isolated region is given the others' mean degree in D."""
        degree = adjacency.sum(axis=1)
        linked = degree > 0
        degree[~linked] = degree[linked].mean() if linked.any() else 1.0
        root = degree**-0.5
        values, vectors = np.linalg.eigh(root[:, None] * adjacency * root)
        return cls(root[:, None] * vectors, np.minimum(values, 1.0))

    @property
    def least_rho(self) -> Array:
        """D - rho W is positive definite for rho between this and 1."""
        return 1 / self.values[0]

    def covariance(self, rho: Array) -> Array:
        """(..., regions, regions) The inverse of D - rho W; a stack for rho of (..., 1, 1)."""
        root = self.vectors * (1 - rho * self.values) ** -0.5
        return root @ root.mT  # NumPy sees the symmetry, and does half the work

    def spectrum(self, rho: Array) -> Array:
        """(..., regions) The eigenvalues of ``covariance`` if all degrees were equal."""
        return (self.vectors**2).sum() / len(self.values) / (1 - rho[..., None] * self.values)


def map_covariance(p: Parameters, car: Car, xp: Any = np) -> Array:
    """(regions, regions) The covariance of the deviation map u."""
    if "tau_u" not in p:
        return xp.zeros_like(car.vectors)
    covariance = p["tau_u"] ** 2 * car.covariance(p.get("rho", 0.0))
    if "map_scale" in p:
        return covariance * p["map_scale"] * p["map_scale"][:, None]
    return covariance


def regional_noise(p: Parameters, car: Car, xp: Any = np) -> Array:
    """(regions, regions) The part of N that each region scales: white noise and a visit's field."""
    covariance = p["sigma"] ** 2 * xp.eye(len(car.values))
    if "tau_v" in p:
        covariance = covariance + p["tau_v"] ** 2 * car.covariance(p["rho_v"])
    return covariance * p["noise_scale"] * p["noise_scale"][:, None]


def covariances(p: Parameters, car: Car, xp: Any = np) -> tuple[Array, Array]:
    """K and N. N is a scalar where it is a multiple of the identity."""
    lasting = map_covariance(p, car, xp) + p.get("sigma_b", 0.0) ** 2
    if "noise_scale" not in p:
        return lasting, p["sigma"] ** 2
    return lasting, regional_noise(p, car, xp) + p.get("sigma_v", 0.0) ** 2


class Basis(NamedTuple):
    """Components ``z = y @ forward``, which are independent: A'NA = I and A'KA = diag(lasting).

    Attributes:
        forward: (regions, components) A.
        back: (components, regions) Its inverse.
        lasting: (components,) The lasting variance of each, in units of its noise.
        log_det: The log determinant of N.
    """

    forward: Array
    back: Array
    lasting: Array
    log_det: Array


def diagonalise(lasting: Array, noise: Array, xp: Any = np) -> Basis:
    """Diagonalise K and N together. Components are in order of their lasting variance."""
    if xp.ndim(noise) == 0:
        values, vectors = xp.linalg.eigh(lasting)
        sd = xp.sqrt(noise)
        values = xp.maximum(values, 0.0) / noise
        return Basis(vectors / sd, vectors.T * sd, values, len(values) * xp.log(noise))
    root = xp.linalg.cholesky(noise)
    whiten = xp.linalg.inv(root)
    values, vectors = xp.linalg.eigh(whiten @ lasting @ whiten.T)
    log_det = 2 * xp.log(xp.diagonal(root)).sum()
    return Basis(whiten.T @ vectors, (root @ vectors).T, xp.maximum(values, 0.0), log_det)
