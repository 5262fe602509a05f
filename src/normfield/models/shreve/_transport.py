"""A change of variables that makes fields of log noise SDs close to standard normal.

Sampled as they are (centred), the fields pin their hyperparameters. In units of their prior
(non-centred) they do so too, wherever the data inform them. So each is measured in units of an
approximate posterior. A field x has the log prior c'x - x'Q x / 2, where c and Q depend on the
hyperparameters theta, and its log likelihood is approximated by a quadratic *surrogate*,
h(theta)'x - x'W x / 2. With U U' the inverse of Q + W, the sampler moves z in

    x = U U' (c + h) + U z.

The surrogate affects only how fast the chain mixes, never what it converges to.
"""

from typing import NamedTuple

import numpy as np

from normfield.inference import stacked_inverse_root
from normfield.models.shreve._linalg import diagonal


class Surrogate(NamedTuple):
    """The quadratic log likelihoods of m fields at K locations, given p hyperparameters.

    Attributes:
        information: (m, K, K) W, which is positive semidefinite.
        score: (m, K) h where theta is zero.
        by_theta: (m, K, p) The derivative of h, which is linear in theta.
    """

    information: np.ndarray
    score: np.ndarray
    by_theta: np.ndarray


class Gradients(NamedTuple):
    """The gradients of a log density plus the transport's log Jacobian.

    Attributes:
        standard: (m, K) By z.
        linear: (m, K) By c.
        precision: (K, K) By Q. Only its symmetric part has meaning.
        theta: (p,) By the hyperparameters, through the surrogate alone.
    """

    standard: np.ndarray
    linear: np.ndarray
    precision: np.ndarray
    theta: np.ndarray


class Transport:
    """The map from standard values z to fields x, both (m, K).

    Args:
        precision: (K, K) Q.
        linear: (m, K) c.
        surrogate: The approximate log likelihoods.
        theta: (p,) The hyperparameters.
        root: (m, K, K) U, if it is known.
    """

    def __init__(
        self,
        precision: np.ndarray,
        linear: np.ndarray,
        surrogate: Surrogate,
        theta: np.ndarray,
        root: np.ndarray | None = None,
    ) -> None:
        self.precision, self.surrogate = precision, surrogate
        if root is None:
            root = stacked_inverse_root(precision + surrogate.information, overwrite=True).mT
        self.root = root
        linear = linear + surrogate.score + surrogate.by_theta @ theta
        self.mean = self._root_times(self._times_root(linear))
        self.log_jacobian = float(np.log(diagonal(self.root)).sum())

    def forward(self, standard: np.ndarray) -> np.ndarray:
        """The fields."""
        return self.mean + self._root_times(standard)

    def backward(self, fields: np.ndarray) -> np.ndarray:
        """The inverse of ``forward``."""
        gap = fields - self.mean
        weighted = gap @ self.precision + (gap[:, None] @ self.surrogate.information)[:, 0]
        return self._times_root(weighted)

    def chain_rule(self, standard: np.ndarray, by_fields: np.ndarray) -> Gradients:
        """Carry a gradient by the fields back to all that they were made from.

        The derivative of the Cholesky factor is that of Murray (2016, arXiv:1602.07527).
        """
        m, k = standard.shape
        by_standard = self._times_root(by_fields)
        by_linear = self._root_times(by_standard)
        inner = np.einsum("ia,ib->iab", standard, by_standard)
        diagonal(inner)[:] += 1
        inner *= np.tri(k) - np.eye(k) / 2
        rows = self.root.mT
        by_root = rows.reshape(m * k, k).T @ (inner @ rows).reshape(m * k, k)
        by_theta = by_linear.ravel() @ self.surrogate.by_theta.reshape(m * k, -1)
        return Gradients(by_standard, by_linear, -by_root - by_linear.T @ self.mean, by_theta)

    def _root_times(self, vectors: np.ndarray) -> np.ndarray:
        return (self.root @ vectors[:, :, None])[:, :, 0]

    def _times_root(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors[:, None] @ self.root)[:, 0]
