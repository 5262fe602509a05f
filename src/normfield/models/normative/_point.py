"""The model at one value of its scales, with the coefficients' posterior there."""

from dataclasses import dataclass

import numpy as np

from normfield.models.normative._covariance import Basis, Car, Parameters, covariances, diagonalise
from normfield.models.normative._encoding import Data


@dataclass(frozen=True, eq=False)
class Point:
    """Everything is Gaussian given a point. Scores average over a few of them.

    Attributes:
        beta: (coefficients, regions) The posterior mean.
        covariance: (components, coefficients, coefficients) That of ``beta @ basis.forward``.
    """

    parameters: Parameters
    basis: Basis
    beta: np.ndarray
    covariance: np.ndarray

    def expected(self, data: Data) -> np.ndarray:
        """(visits, regions) The normative mean."""
        mean = data.x @ self.beta
        if "shared" in self.parameters:
            mean += self.parameters["shared"][data.level, None]
        return mean

    def noise(self, site: np.ndarray) -> np.ndarray:
        """The noise variance at each site given, as a multiple of N."""
        return self.parameters.get("site_scale", np.ones(1))[site] ** 2

    def gram(self, x: np.ndarray) -> np.ndarray:
        """(subjects, visits, visits, components) The covariance of the normative mean between
        each subject's visits, from x of shape (subjects, visits, coefficients)."""
        subjects, visits, width = x.shape
        pairs = (x[:, :, None, :, None] * x[:, None, :, None, :]).reshape(-1, width * width)
        return (pairs @ self.covariance.reshape(-1, width * width).T).reshape(
            subjects, visits, visits, -1
        )

    def draw_beta(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, coefficients, regions) Draws of the coefficients."""
        values, vectors = np.linalg.eigh(self.covariance)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        white = rng.standard_normal((*values.shape, count))
        return self.beta + (roots @ white).T @ self.basis.back


def basis_at(p: Parameters, car: Car, *, regionwise: bool = False) -> Basis:
    """The diagonal basis. Regions that are modelled apart are their own components."""
    lasting, noise = covariances(p, car)
    if not regionwise:
        return diagonalise(lasting, noise)
    sd = np.sqrt(np.diag(noise))
    return Basis(np.diag(1 / sd), np.diag(sd), np.diag(lasting) / sd**2, 2 * np.log(sd).sum())
