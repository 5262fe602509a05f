"""A change of variables that makes the subjects' log-SD fields close to standard normal.

Centred fields pin their hyperparameters, and so do non-centred ones, since the data inform each
cell about as much as the prior does. So each subject's likelihood is summarised as a Gaussian,
and the field is measured in units of the posterior that this summary implies. The summary
affects only how fast the chain mixes, never what it converges to.
"""

from typing import NamedTuple

import numpy as np


class Surrogate(NamedTuple):
    """A stand-in log likelihood for log SDs s: the sum of ``pull * s - weight * s**2 / 2``.

    Attributes:
        weight: (n, 1)
        pull: (n, K)
    """

    weight: np.ndarray
    pull: np.ndarray


class Shear(NamedTuple):
    """A linear correction of what the surrogate misses.

    Attributes:
        scale: (n K,) The SD that each standard value really has.
        drift: (n K, hyperparameters) How its mean follows the hyperparameters, in such SDs.
        origin: (hyperparameters,) Where that mean is zero.
    """

    scale: np.ndarray
    drift: np.ndarray
    origin: np.ndarray

    def forward(self, theta: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """From the tail of a position to the standard values."""
        return self.scale * (tail + self.drift @ (theta - self.origin))

    def backward(self, theta: np.ndarray, standard: np.ndarray) -> np.ndarray:
        """The inverse of ``forward``."""
        return standard / self.scale - self.drift @ (theta - self.origin)


class Transport:
    """The map from standard (n, K) values to the subjects' log-SD fields.

    Attributes:
        precision: (K, K) The inverse of the fields' prior covariance.
    """

    def __init__(self, covariance: np.ndarray, centre: np.ndarray, surrogate: Surrogate) -> None:
        self.values, self.vectors = np.linalg.eigh(covariance)
        self.weight = surrogate.weight
        self.shrink = 1 / (1 + self.weight * self.values)
        self.variance = self.values * self.shrink
        self.sd = np.sqrt(self.variance)
        self.pull = (surrogate.pull - self.weight * centre) @ self.vectors
        self.precision = (self.vectors / self.values) @ self.vectors.T

    def forward(self, standard: np.ndarray) -> np.ndarray:
        """The fields, as departures from the centre."""
        return (self.variance * self.pull + self.sd * (standard @ self.vectors)) @ self.vectors.T

    def backward(self, fields: np.ndarray) -> np.ndarray:
        """The inverse of ``forward``."""
        return ((fields @ self.vectors - self.variance * self.pull) / self.sd) @ self.vectors.T

    def log_density(self, fields: np.ndarray) -> float:
        """The fields' log prior, plus the log Jacobian of ``forward``."""
        return float(np.log(self.shrink).sum() - np.vdot(fields, fields @ self.precision)) / 2

    def pull_back(
        self, standard: np.ndarray, by_fields: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gradients by the standard values, centre and covariance, from one by the fields.

        The last includes the log Jacobian's. It uses divided differences of the eigenvalues,
        in a form that stays exact where these coincide, as they do on a square grid.
        """
        rotated = by_fields @ self.vectors
        by_standard = (rotated * self.sd) @ self.vectors.T
        by_centre = -self.vectors @ (self.weight * self.variance * rotated).sum(axis=0)
        left, right = rotated * self.shrink, (standard @ self.vectors) * self.shrink
        spread = 1 / (self.sd[:, :, None] + self.sd[:, None, :])
        inner = left.T @ (self.pull * self.shrink) + np.einsum("ia,ib,iab->ab", left, right, spread)
        inner += np.diag(self.shrink.sum(axis=0) / self.values / 2)
        return by_standard, by_centre, self.vectors @ (inner + inner.T) @ self.vectors.T / 2

    def spread(self, weight: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """(n, K) The standard values' SDs, were the information diag(weight[i]) + shared."""
        root = (self.vectors * self.sd[:, None, :]) @ self.vectors.T
        excess = (root**2 @ (weight - self.weight)[:, :, None])[:, :, 0]
        return (1 + excess + (root @ shared * root).sum(axis=2)) ** -0.5

    def centre_information(self) -> np.ndarray:
        """(K, K) What the surrogate knows of the centre once the fields are integrated out."""
        return (self.vectors * (self.weight * self.shrink).sum(axis=0)) @ self.vectors.T
