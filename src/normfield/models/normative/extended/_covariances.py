"""The covariances between regions: those of equation 3 are the prior, and data may overrule them.

A covariance has an inverse-Wishart prior whose mean is the model's form. Its posterior mean is then
a weighted mean of that form and the sample covariance. The weight maximises the marginal
likelihood, so it goes to 1 where the form is true, and to 0 where many subjects refute it.

This is done for two independent statistics: the contrasts between visits, which show N, and the
subjects' means, which show K + c N. K is what remains, with any negative direction set to 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from normfield.models.normative._data import Data
from normfield.models.normative.extended._change import Change
from normfield.models.normative.margins import helmert
from normfield.models.normative.solvers import Basis, diagonalise

_PRIOR_SUBJECTS = np.geomspace(0.5, 1e7, 90)[:, None]  # what the form may be worth


class Covariances(NamedTuple):
    """(regions, regions) K and N, which sum to a correlation, and the form's weight in each."""

    lasting: np.ndarray
    noise: np.ndarray
    weights: tuple[float, float] = (1.0, 1.0)

    def with_share(self, share: np.ndarray) -> "Covariances":
        """With these (regions,) variances of the noise, and the rest of 1 lasting."""
        return self._replace(
            lasting=_scaled(self.lasting, 1 - share), noise=_scaled(self.noise, share)
        )

    def unit(self) -> "Covariances":
        """With a variance of 1 in each region."""
        noise = np.diag(self.noise)
        return self.with_share(noise / (noise + np.diag(self.lasting)))

    def basis(self) -> Basis:
        """The basis in which both are diagonal."""
        return diagonalise(self.lasting, self.noise)

    def learnt(self, data: Data, change: Change | None, used: float) -> "Covariances":
        """The posterior mean, with these as the prior's.

        Args:
            data: Complete scores.
            change: None if no subject has a second visit.
            used: The share of the subjects' degrees of freedom that the margins took.
        """
        noise, of_noise, worth = self.noise, 1.0, np.ones(len(data.counts))
        if change and data.repeated:
            number = np.arange(len(data.y)) - np.repeat(data.starts, data.counts)
            noise, of_noise = _posterior_mean(helmert(data.y, number), self.noise, 0.0)
            subject = np.repeat(np.arange(len(worth)), data.counts)
            for rows in data.rows_by_count():
                worth[subject[rows[:, 0]]] = change.kernel(data.time[rows]).mean(axis=(1, 2))
        form = self.lasting + worth.mean() * self.noise
        means, of_means = _posterior_mean(data.subject_means(data.y), form, used)
        if change is None:  # only their sum is seen, so each direction keeps the form's split
            root = _root(means) @ np.linalg.inv(_root(form))
            return Covariances(root @ self.lasting @ root.T, root @ noise @ root.T, (of_means, 1.0))
        basis = diagonalise(means - worth.mean() * noise, noise)
        lasting = basis.back.T * basis.lasting @ basis.back
        lasting += 1e-6 * self.lasting
        return Covariances(lasting, noise, (of_means, of_noise)).with_share(change.share)


def exchangeable(data: Data, share: np.ndarray) -> Covariances:
    """A first form for complete scores: one correlation between any two regions."""
    regions = len(share)
    alike = (data.y.sum(axis=1).var() / data.y.var(axis=0).sum() - 1) / (regions - 1)
    alike = np.clip(alike, 0, 0.95)
    correlation = alike + (1 - alike) * np.eye(regions)
    return Covariances(correlation, correlation).with_share(share)


def _posterior_mean(rows: np.ndarray, form: np.ndarray, used: float) -> tuple[np.ndarray, float]:
    """From rows of mean 0, the covariance with the form's diagonal, and the form's weight."""
    regions, n = len(form), max(len(rows) * (1 - used), 1.0)
    sample = rows.T @ rows
    sample[np.diag_indices(regions)] += 1e-12
    sample = _scaled(sample, np.diag(form))
    root = np.linalg.cholesky(form)
    white = solve_triangular(root, solve_triangular(root, sample, lower=True).T, lower=True)
    values = np.maximum(np.linalg.eigvalsh(white), 0)
    worth, j = _PRIOR_SUBJECTS, np.arange(regions)
    freedom = worth + regions + 1
    evidence = gammaln((freedom + n - j) / 2) - gammaln((freedom - j) / 2)
    evidence += freedom / 2 * np.log(worth) - (freedom + n) / 2 * np.log(worth + n * values)
    worth = worth[evidence.sum(axis=1).argmax(), 0]
    weight = float(worth / (worth + n))
    return weight * form + (1 - weight) * sample, weight


def _scaled(matrix: np.ndarray, variances: np.ndarray) -> np.ndarray:
    factor = np.sqrt(variances / np.diag(matrix))
    return matrix * factor * factor[:, None]


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values) @ vectors.T
