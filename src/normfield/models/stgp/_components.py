"""Steps II.2 and II.3: functional principal components, and a subject's scores on them.

With the n individual curves as the rows of V, (subjects, times x locations), their covariance is
V'V / n (equation 9). If V V' u = n lambda u, then lambda is one of its eigenvalues and V'u is the
eigenfunction psi, so only a subjects x subjects matrix is decomposed. A subject's scores are the
regression of its residuals on psi at its own visits (equation 10).
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Components:
    """The long-range part of a subject's deviation: the sum over l of xi_l psi_l(d, t).

    Attributes:
        grid: (times,) Increasing times.
        functions: (times, locations, components) The eigenfunctions psi.
        variances: (components,) The variances of the scores xi.
    """

    grid: np.ndarray
    functions: np.ndarray
    variances: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """(len(times), locations, components) psi, linear between grid times and level beyond."""
        weights = np.column_stack([np.interp(times, self.grid, e) for e in np.eye(len(self.grid))])
        return np.tensordot(weights, self.functions, 1)

    def project(self, residual: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One subject's scores, and what they leave of the (visits, locations) residual.

        The scores are least squares on the observed cells, with the slight ridge that their
        variances imply: it settles components that the subject's visit times cannot tell apart.
        """
        psi, seen = self.at(times), ~np.isnan(residual)
        basis, y = psi[seen], residual[seen]
        ridge = np.diag((np.mean(y**2) if y.any() else 1.0) / self.variances)
        scores = np.linalg.solve(basis.T @ basis + ridge, basis.T @ y)
        return scores, residual - psi @ scores


def decompose(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positive eigenvalues of the covariance of (subjects, times, locations) curves, largest
    first, and the (subjects, k) weights that combine the curves into unit eigenfunctions."""
    V = curves.reshape(len(curves), -1)
    values, vectors = np.linalg.eigh(V @ V.T)
    kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    return values[kept] / len(V), vectors[:, kept] / np.sqrt(values[kept])


def principal_components(curves: np.ndarray, grid: np.ndarray, count: int) -> Components:
    """The leading components, through the subjects x subjects matrix; each peaks upwards."""
    values, weights = decompose(curves)
    functions = curves.reshape(len(curves), -1).T @ weights[:, :count]
    functions *= np.sign(functions.max(axis=0) + functions.min(axis=0) + np.finfo(float).tiny)
    return Components(grid, functions.reshape(*curves.shape[1:], -1), values[:count])


def components_needed(eigenvalues: np.ndarray, explained: float) -> int:
    """The fewest components whose share of the variance reaches ``explained``."""
    return int(np.searchsorted(np.cumsum(eigenvalues)[:-1], explained * eigenvalues.sum())) + 1
