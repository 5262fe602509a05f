"""A Gaussian field whose covariance is low rank plus the inverse of a sparse matrix:

    z = L f + e        f ~ N(0, I)        A e ~ N(0, I)

The columns of L are wide patterns. A is triangular in some order of the locations: each row
regresses a location on a few earlier neighbours, its parents (Vecchia 1988). By Woodbury's identity
the precision is ``Q = A'A - V V'``, with V as narrow as L, so every cost is linear in locations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular


@dataclass(frozen=True, eq=False)
class Field:
    """Values are (visits, locations), with NaN for a missing cell.

    Attributes:
        loadings: (locations, rank) L.
        order: (locations,) The locations, each after its parents.
        parents: (locations, most) Their positions. A location pads its row with its own.
        slopes: (locations, most) The regression on them; 0 for the padding.
        sd: (locations,) That of the regression's error.
    """

    loadings: np.ndarray
    order: np.ndarray
    parents: np.ndarray
    slopes: np.ndarray
    sd: np.ndarray

    @cached_property
    def root(self) -> sparse.csr_array:
        """A."""
        size, most = self.parents.shape
        own = np.arange(size, dtype=np.int32)
        values = np.column_stack([np.ones(size), -self.slopes]) / self.sd[:, None]
        places = np.repeat(own, most + 1), np.column_stack([own, self.parents]).ravel()
        return sparse.csr_array((values.ravel(), places), (size, size))

    @cached_property
    def _columns(self) -> sparse.csc_array:
        return self.root.tocsc()

    @cached_property
    def _woodbury(self) -> tuple[np.ndarray, float]:
        """V, and the log determinant of Q."""
        whitened = self.root @ self.loadings.astype(float)
        values, vectors = np.linalg.eigh(whitened.T @ whitened)
        v = self.root.T @ (whitened @ (vectors / np.sqrt(1 + values)))
        return v, -2 * np.log(self.sd.astype(float)).sum() - np.log1p(values).sum()

    def times_precision(self, z: np.ndarray) -> np.ndarray:
        """``z Q``, for complete values."""
        v = self._woodbury[0]
        return (self.root.T @ (self.root @ z.T)).T - z @ v @ v.T

    def without_patterns(self, z: np.ndarray, z_q: np.ndarray) -> np.ndarray:
        """The mean of e given complete values, from those and their ``times_precision``."""
        return z - z_q @ self.loadings @ self.loadings.T

    def information(self, shapes: sparse.csr_array) -> np.ndarray:
        """``d'Q d`` for each row d of (shapes, locations)."""
        local = (shapes @ self.root.T).power(2).sum(axis=1)
        return np.maximum(local - np.square(shapes @ self._woodbury[0]).sum(axis=1), 1e-9 * local)

    def completed(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values with each missing cell at its mean given the visit's others; and (visits,)
        the log determinant of the precision of the observed cells."""
        missing, (v, whole) = np.isnan(z), self._woodbury
        filled, log_det = np.where(missing, 0.0, z), np.where(missing.all(axis=1), 0.0, whole)
        rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
        for row, gradient in zip(rows, self.times_precision(filled[rows]), strict=True):
            gaps = np.flatnonzero(missing[row])
            columns, own = self._columns[:, gaps], v[gaps]
            local = splu(sparse.csc_array(columns.T @ columns), "MMD_AT_PLUS_A", 0.0)
            solved = local.solve(np.column_stack([gradient[gaps], own]))
            first, rest = solved[:, 0], solved[:, 1:]
            core = np.eye(v.shape[1]) - own.T @ rest
            filled[row, gaps] = -first - rest @ np.linalg.solve(core, own.T @ first)
            log_det[row] -= np.log(np.abs(local.U.diagonal())).sum() + np.linalg.slogdet(core)[1]
        return filled, log_det

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """(visits,) Of each visit's observed cells."""
        filled, log_det = self.completed(z)
        squares = (filled * self.times_precision(filled)).sum(axis=1)
        return (log_det - squares - (~np.isnan(z)).sum(axis=1) * np.log(2 * np.pi)) / 2

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, locations) Independent fields."""
        order, (size, rank) = self.order, self.loadings.shape
        fields = rng.standard_normal((count, rank)) @ self.loadings.T
        if count:
            white = rng.standard_normal((size, count))
            fields[:, order] += spsolve_triangular(self.root[order][:, order], white).T
        return fields

    def imputed(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The values with each missing cell drawn given the visit's others."""
        free = self.draw(len(z), rng)
        return free + self.completed(z - free)[0]
