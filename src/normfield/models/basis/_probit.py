"""Probit regression with a prior variance for each feature (ARD): the paper's equation 7.

    P(subject s is positive) = NormalCDF(z'x_s),  z ~ N(0, diag(variance))

x is (subjects, features). Expectation propagation (EP) replaces each subject's likelihood by a
Gaussian site exp(nu_s f - tau_s f^2 / 2) in its latent value f = z'x_s.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, eigh
from scipy.special import log_ndtr, ndtr

from normfield.models.basis._linear import lower_root

_DAMPING = 0.7  # All sites move at once, so each moves only part of the way.
_RATE = 0.1  # Of an exponential prior on the variances: it keeps them finite if classes separate.
_NEGLIGIBLE = 1e-6  # A shrinking variance below this, on standardised features, becomes 0.
_TOLERANCE = 1e-3
_ITERATIONS = 2000


class Approximation(NamedTuple):
    """EP's Gaussian: a site (precision ``tau``, shift ``nu``) for each subject's latent value."""

    tau: np.ndarray
    nu: np.ndarray
    variance: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Classifier:
    """A Gaussian posterior over an intercept and the coefficients of standardised features.

    Attributes:
        used: Positions of the features that have a coefficient.
        centre: (used,) Their training means, and ``scale`` their SDs.
        mean: (1 + used,) The intercept comes first.
        covariance: (1 + used, 1 + used).
    """

    used: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    converged: bool = True

    def margin(self, features: np.ndarray) -> np.ndarray:
        """(subjects,) The probit of the predictive probability, which never rounds to a tie."""
        x = _with_intercept((features[:, self.used] - self.centre) / self.scale)
        return x @ self.mean / np.sqrt(1 + ((x @ self.covariance) * x).sum(axis=1))

    def probability(self, features: np.ndarray) -> np.ndarray:
        """(subjects,) The predictive probability of the positive class."""
        return ndtr(self.margin(features))


def train(features: np.ndarray, positive: np.ndarray, *, ard: bool = True) -> Classifier:
    """Fit to (subjects, features). Without ``ard``, the features keep their relative scales and
    share one variance."""
    centre, scale = features.mean(axis=0), features.std(axis=0)
    varied = np.flatnonzero(scale > 1e-12 * np.abs(centre))
    if not ard:
        scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
    x = _with_intercept((features[:, varied] - centre[varied]) / scale[varied])
    start = np.append(1.0, np.full(len(varied), 1 / max(len(varied), 1)))
    groups = np.arange(x.shape[1]) if ard else np.minimum(np.arange(x.shape[1]), 1)
    fit = propagate(x, positive, start, groups)
    active = np.flatnonzero(fit.variance)
    used = varied[active[1:] - 1]
    mean, covariance = coefficients(x[:, active], fit._replace(variance=fit.variance[active]))
    return Classifier(used, centre[used], scale[used], mean, covariance, fit.converged)


def propagate(
    x: np.ndarray, positive: np.ndarray, variance: np.ndarray, groups: np.ndarray | None = None
) -> Approximation:
    """Parallel EP for coefficients with the prior N(0, diag(variance)).

    Args:
        groups: (features,) If given, the variances are learned between sweeps, by MacKay's
            update on EP's evidence: one for each group but group 0, which keeps its own.
    """
    sign, variance = np.where(positive, 1.0, -1.0), variance.copy()
    tau, nu = np.zeros(len(x)), np.zeros(len(x))
    for _ in range(_ITERATIONS):
        active = np.flatnonzero(variance)
        root = _latent_root(x[:, active] * np.sqrt(variance[active]), tau)
        mean, latent_variance = root.T @ (root @ nu), (root**2).sum(axis=0)
        slope = 0.0
        if groups is not None and tau.any():
            fit = ((nu - tau * mean) @ x[:, active]) ** 2
            cost = tau @ x[:, active] ** 2 - (((root * tau) @ x[:, active]) ** 2).sum(axis=0)
            variance[active], slope = _update_variances(variance[active], groups[active], fit, cost)
        new_tau, new_nu = _sites(sign, mean, latent_variance, tau, nu)
        change = max(np.abs(new_tau - tau).max(), np.abs(new_nu - nu).max(), slope)
        tau, nu = tau + _DAMPING * (new_tau - tau), nu + _DAMPING * (new_nu - nu)
        if change < _TOLERANCE:
            return Approximation(tau, nu, variance, True)
    return Approximation(tau, nu, variance, False)


def coefficients(x: np.ndarray, fit: Approximation) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the coefficients, given the sites."""
    sd = np.sqrt(fit.variance)
    root = blas.dtrsm(1, _precision_root(x * sd, fit.tau), np.diag(sd), lower=True)
    covariance = root.T @ root
    return covariance @ (x.T @ fit.nu), covariance


def _with_intercept(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])


def _precision_root(scaled: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return lower_root(np.eye(scaled.shape[1]) + (scaled.T * tau) @ scaled)


def _latent_root(scaled: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """R, with R'R the latent values' posterior covariance, if their prior's is scaled scaled'."""
    if scaled.shape[1] > 2 * len(scaled):
        values, vectors = eigh(scaled @ scaled.T, driver="evd", check_finite=False)
        scaled = vectors * np.sqrt(values.clip(0))
    return blas.dtrsm(1, _precision_root(scaled, tau), scaled.T, lower=True)


def _sites(
    sign: np.ndarray, mean: np.ndarray, variance: np.ndarray, tau: np.ndarray, nu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sites that match the moments of each cavity times its probit likelihood."""
    cavity_variance = variance / (1 - tau * variance)
    cavity_mean = cavity_variance * (mean / variance - nu)
    total = 1 + cavity_variance
    z = sign * cavity_mean / np.sqrt(total)
    hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    gradient, curvature = sign * hazard / np.sqrt(total), hazard * (z + hazard) / total
    shrink = 1 - curvature * cavity_variance
    return curvature / shrink, (gradient + curvature * cavity_mean) / shrink


def _update_variances(
    variance: np.ndarray, groups: np.ndarray, fit: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, float]:
    """New variances, and the steepest slope in a log variance. The evidence's slope in a variance
    is (fit - cost) / 2."""
    fit, cost = np.bincount(groups, fit)[groups], np.bincount(groups, cost + 2 * _RATE)[groups]
    learned = groups > 0
    updated = np.where(learned, variance * (fit / cost) ** _DAMPING, variance)
    updated[learned & (fit < cost) & (updated * np.bincount(groups)[groups] < _NEGLIGIBLE)] = 0
    return updated, float(np.abs(variance * (fit - cost))[learned].max(initial=0))
