"""The model at one value of its covariances, with the coefficients' posterior there."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from normfield.models.normative._data import Parameters
from normfield.models.normative.solvers._basis import Basis

Kernel = Callable[[np.ndarray], np.ndarray]
"""From (subjects, visits) times to the (subjects, visits, visits) matrices k(t, s)."""


@dataclass(frozen=True, eq=False)
class Point:
    """Everything is Gaussian given a point. Scores average over a few of them.

    A point is made of matrices, so it may come from named parameters or from learnt covariances.

    Attributes:
        basis: K and N, as ``diagonalise(K, N)`` gives them.
        beta: (coefficients, regions) The coefficients' posterior mean.
        covariance: (components, coefficients, coefficients) Their posterior covariance in each
            component of the basis, which is that of a column of ``beta @ basis.forward``.
        map_covariance: (regions, regions) The covariance of the map (rows) with all that lasts
            (columns). A model with no map has None, and reports the mean residual less b.
        map_variance: (regions,) The map's variance, if it is not the diagonal of that matrix.
        kernel: The noise of two visits has the covariance ``k(t, s) N``, times both visits' site
            scales. None stands for the identity.
        site_scale: (sites,) What multiplies each site's noise.
        stretch: Whether the site's scale multiplies what lasts too.
        parameters: The named parameters behind the matrices, if any. No score reads them.

    Example:
        >>> from normfield.models.normative.solvers import diagonalise
        >>> lasting, noise = np.array([[2.0, 1.0], [1.0, 2.0]]), np.eye(2)
        >>> point = Point(diagonalise(lasting, noise), np.zeros((1, 2)), np.zeros((2, 1, 1)))
        >>> point.basis.lasting
        array([1., 3.])
    """

    basis: Basis
    beta: np.ndarray
    covariance: np.ndarray
    map_covariance: np.ndarray | None = None
    map_variance: np.ndarray | None = None
    kernel: Kernel | None = None
    site_scale: np.ndarray = field(default_factory=lambda: np.ones(1))
    stretch: bool = False
    parameters: Parameters = field(default_factory=dict)

    @property
    def prior_map_variance(self) -> np.ndarray:
        """(regions,) The variance of the map of a model that has one."""
        assert self.map_covariance is not None
        return np.diag(self.map_covariance) if self.map_variance is None else self.map_variance

    def draw_beta(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, coefficients, regions) Draws of the coefficients."""
        values, vectors = np.linalg.eigh(self.covariance)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        white = rng.standard_normal((*values.shape, count))
        return self.beta + (roots @ white).T @ self.basis.back

    def visit_correlation(self, times: np.ndarray) -> np.ndarray:
        """(subjects, visits, visits) The kernel at (subjects, visits) times; or one identity."""
        return self.kernel(times) if self.kernel else np.eye(times.shape[1])[None]
