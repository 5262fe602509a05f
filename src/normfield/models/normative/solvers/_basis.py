"""The basis A in which both covariances are diagonal: ``A'NA = I`` and ``A'KA = diag(lasting)``."""

from typing import Any, NamedTuple

import numpy as np

from normfield.inference import stacked_inverse_root
from normfield.models.normative._data import Array


class Basis(NamedTuple):
    """The components ``z = y @ forward`` are independent, and each has noise of variance 1.

    Attributes:
        forward: (..., regions, components) A.
        back: (..., components, regions) Its inverse.
        lasting: (..., components) The lasting variance of each component.
        log_det: (...) The log determinant of N.
    """

    forward: Array
    back: Array
    lasting: Array
    log_det: Array

    @property
    def lasting_variance(self) -> Array:
        """(regions,) The diagonal of K."""
        return self.lasting @ self.back**2

    @property
    def noise_variance(self) -> Array:
        """(regions,) The diagonal of N."""
        return (self.back**2).sum(axis=0)


def diagonalise(lasting: Array, noise: Array, xp: Any = np) -> Basis:
    """Solve the generalised eigenproblem of K and N.

    Components are in order of their lasting variance. But if both matrices are diagonal already,
    each region is its own component.

    Args:
        lasting: (..., regions, regions) K, which is positive semi-definite.
        noise: (..., regions, regions) N, which is positive definite.
        xp: NumPy or ``jax.numpy``.
    """
    if xp is np and _is_diagonal(noise):
        variance = noise.diagonal(0, -2, -1)
        sd, log_det = np.sqrt(variance)[..., None], np.log(variance).sum(axis=-1)
        if _is_diagonal(lasting):
            identity = np.eye(noise.shape[-1])
            return Basis(
                identity / sd, identity * sd, lasting.diagonal(0, -2, -1) / variance, log_det
            )
        if (variance == variance[..., :1]).all():  # white noise needs no factor, and half the time
            values, vectors = _eigh(lasting)
            return Basis(vectors / sd, (vectors * sd).mT, np.maximum(values, 0) / variance, log_det)
    whiten = stacked_inverse_root(noise, xp)
    values, vectors = xp.linalg.eigh(whiten @ lasting @ whiten.mT)
    log_det = -2 * xp.log(xp.diagonal(whiten, 0, -2, -1)).sum(axis=-1)
    forward = whiten.mT @ vectors
    return Basis(forward, forward.mT @ noise, xp.maximum(values, 0.0), log_det)


def _eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices whose entries are all equal, as for a shared intercept, have the same vectors."""
    first = matrices[..., :1, :1]
    if (matrices[..., :1, -1:] == first).all() and (matrices == first).all():
        values, vectors = np.linalg.eigh(np.ones(matrices.shape[-2:]))
        return first[..., 0] * values, vectors
    return np.linalg.eigh(matrices)


def _is_diagonal(matrices: np.ndarray) -> bool:
    return np.count_nonzero(matrices != 0) == np.count_nonzero(matrices.diagonal(0, -2, -1))
