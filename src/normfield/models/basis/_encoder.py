"""Images to weights and back, in the data's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield.inference import alike
from normfield.models.basis._linear import Moments, condition


class Encoding(NamedTuple):
    """Arrays with a row an image. ``fitted_sd`` includes the noise."""

    weights: np.ndarray
    weights_sd: np.ndarray
    fitted: np.ndarray
    fitted_sd: np.ndarray
    explained: np.ndarray


@dataclass(frozen=True)
class Encoder:
    """image = offset + phi @ weights + noise, with weights ~ N(0, covariance).

    Attributes:
        phi: (locations, functions).
        offset: (locations,).
        noise: The noise variance.
    """

    phi: np.ndarray
    offset: np.ndarray
    covariance: np.ndarray
    noise: float

    def encode(self, values: np.ndarray) -> Encoding:
        """Condition each of the (images, locations) on its own observed cells."""
        weights, weights_sd = np.empty((2, len(values), self.phi.shape[1]))
        fitted_sd, explained = np.empty(values.shape), np.empty(len(values))
        for rows, seen in alike(values):
            centred = values[rows][:, seen] - self.offset[seen]
            moments = Moments.of(self.phi[seen], centred) if seen.any() else self._blank(len(rows))
            mean, root, _ = condition(moments, self.covariance, self.noise)
            weights[rows], weights_sd[rows] = mean.T, np.linalg.norm(root, axis=0)
            fitted_sd[rows] = np.sqrt(((self.phi @ root.T) ** 2).sum(axis=1) + self.noise)
            explained[rows] = moments.explained(mean)
        fitted = self.offset + weights @ self.phi.T
        return Encoding(weights, weights_sd, fitted, fitted_sd, explained)

    def _blank(self, images: int) -> Moments:
        size, nothing = self.phi.shape[1], np.zeros(images)
        return Moments(np.zeros((size, size)), np.zeros((size, images)), nothing, nothing, 0)
