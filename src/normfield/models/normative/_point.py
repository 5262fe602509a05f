"""The model at one value of its scales, with the coefficients' posterior there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield.models.normative._blocks import times
from normfield.models.normative._covariance import Basis, Car, Parameters, covariances, diagonalise
from normfield.models.normative._encoding import Data
from normfield.models.normative._regression import outer_rows


class View(NamedTuple):
    """Arrays over (subjects, visits, ...). All after ``stretch`` have been divided by it.

    Attributes:
        z: The residuals in the diagonal basis, with 0 for missing cells.
        noise: Each visit's noise variance, as a multiple of N.
    """

    expected: np.ndarray
    stretch: np.ndarray
    x: np.ndarray
    residual: np.ndarray
    z: np.ndarray
    noise: np.ndarray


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

    @property
    def site_parameter(self) -> str:
        """``site_stretch`` multiplies all of a site's variation; ``site_scale``, its noise."""
        return "site_stretch" if "site_stretch" in self.parameters else "site_scale"

    def by_site(self, name: str, site: np.ndarray) -> np.ndarray:
        """One of those two at each site given; 1 if the model does not have it."""
        return self.parameters[name][site] if name in self.parameters else np.ones(site.shape)

    def expected(self, data: Data) -> np.ndarray:
        """(..., regions) The normative mean."""
        mean = times(data.x, self.beta)
        if "shared" in self.parameters:
            mean += self.parameters["shared"][data.level, None]
        return mean

    def view(self, data: Data) -> View:
        """A block's visits, ready to be conditioned on."""
        expected, x, stretch = self.expected(data), data.x, np.ones((1, 1))
        residual = data.y - expected
        if "site_stretch" in self.parameters:
            stretch = self.by_site("site_stretch", data.site)
            x, residual = x / stretch[..., None], residual / stretch[..., None]
        z = times(np.where(np.isnan(residual), 0, residual), self.basis.forward)
        return View(expected, stretch, x, residual, z, self.by_site("site_scale", data.site) ** 2)

    def gram(self, x: np.ndarray, *, subjects_last: bool = False) -> np.ndarray:
        """(subjects, visits, visits, components) The covariance of the normative mean between
        each subject's visits, from x of shape (subjects, visits, coefficients).

        With ``subjects_last``, the subjects' axis follows the visits' in both.
        """
        a, b = (x[:, None], x[None]) if subjects_last else (x[:, :, None], x[:, None])
        return times(outer_rows(a, b), self.covariance.reshape(len(self.covariance), -1).T)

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
