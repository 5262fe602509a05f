"""Stage III's clusters: Pan and Shen's (2007) Gaussian mixture with an L1 penalty on its means.

Each location d is a point x_d, whose features are its standardised residuals at all visits.
EM maximises

    sum_d log sum_k pi_k N(x_d; m_k, diag(s^2)) - penalty sum_k |m_k|_1

So a cluster is a set of locations whose residuals rise and fall together.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from normfield.models.stgp._local import members
from normfield.models.stgp._settings import Settings

_SAMPLE = 4000  # Locations that the mixture is fitted to; all are then assigned.
_TYPICAL = 32  # BIC tries no partition whose average cluster is smaller than this.
_SMALLEST = 4  # A smaller cluster's locations go to their next best one.
_ITERATIONS = 100


@dataclass(frozen=True)
class Mixture:
    """(clusters,) weights, (clusters, features) means and the (features,) variances they share."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_joint(self, x: np.ndarray) -> np.ndarray:
        """(points, clusters) The log of each weight times its density, less the part that all
        clusters share."""
        scaled = self.means / self.variances
        return x @ scaled.T + np.log(self.weights) - 0.5 * (scaled * self.means).sum(axis=1)

    def log_shared(self, squares: np.ndarray, points: int) -> float:
        """That shared part, summed over points, from each feature's sum of squares."""
        return -0.5 * np.sum(squares / self.variances + points * np.log(2 * np.pi * self.variances))

    def bic(self, x: np.ndarray) -> float:
        """BIC, in which a mean that the penalty set to zero is not a parameter."""
        parameters = len(self.weights) - 1 + len(self.variances) + np.count_nonzero(self.means)
        shared = self.log_shared((x**2).sum(axis=0), len(x))
        likelihood = logsumexp(self.log_joint(x), axis=1).sum() + shared
        return float(np.log(len(x)) * parameters - 2 * likelihood)


def fit_mixture(x: np.ndarray, start: np.ndarray, penalty: float) -> Mixture:
    """Maximise the log likelihood less ``penalty`` times the sum of absolute means, by EM.

    Args:
        x: (points, features) Centred features.
        start: (points,) A first assignment to clusters.
    """
    responsibility = (start[:, None] == np.unique(start)).astype(float)
    squares, variances, last = (x**2).sum(axis=0), np.ones(x.shape[1]), -np.inf
    for _ in range(_ITERATIONS):
        sizes, totals = responsibility.sum(axis=0)[:, None] + 1e-10, responsibility.T @ x
        means = np.sign(totals) * np.maximum(np.abs(totals) - penalty * variances, 0) / sizes
        rss = squares + (means * (sizes * means - 2 * totals)).sum(axis=0)
        variances = np.maximum(rss / len(x), 1e-6)
        mixture = Mixture(sizes[:, 0] / len(x), means, variances)
        joint = mixture.log_joint(x)
        marginal = logsumexp(joint, axis=1, keepdims=True)
        responsibility = np.exp(joint - marginal)
        objective = (
            marginal.sum() + mixture.log_shared(squares, len(x)) - penalty * np.abs(means).sum()
        )
        if objective - last < 1e-3 * len(x):
            break
        last = objective
    return mixture


def cluster_locations(
    residual: np.ndarray, settings: Settings, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Cluster the locations by their (visits, locations) residuals.

    Returns:
        Each location's cluster, from 0 and largest first, and the ``clusters, penalty, bic`` of
        every mixture tried.
    """
    from sklearn.cluster import KMeans

    x = _standard(_standard(np.nan_to_num(residual), centre=False).T, centre=True)
    sample = x[rng.permutation(len(x))[:_SAMPLE]]
    tried = []
    for count in _candidates(len(sample), settings):
        seed = int(rng.integers(2**31))
        start = KMeans(count, n_init=2, random_state=seed).fit_predict(sample)
        for penalty in settings.penalties:
            mixture = fit_mixture(sample, start, penalty * np.sqrt(len(sample) / count))
            tried.append((count, penalty, mixture.bic(sample), mixture))
    best = min(tried, key=lambda row: row[2])[3]
    search = pd.DataFrame([row[:3] for row in tried], columns=["clusters", "penalty", "bic"])
    return _assign(best.log_joint(x)), search


def cut_into_blocks(coords: np.ndarray, cluster: np.ndarray, most: int) -> np.ndarray:
    """(locations,) Labels that cut each cluster into compact blocks of at most ``most``."""
    pending, label, count = members(cluster), np.empty(len(cluster), dtype=int), 0
    while pending:
        part = pending.pop()
        pieces = -(-len(part) // most)
        if pieces == 1:
            label[part], count = count, count + 1
        else:
            order = np.argsort(coords[part, coords[part].var(axis=0).argmax()], kind="stable")
            pending += np.split(part[order], [len(part) * (pieces // 2) // pieces])
    return label


def _standard(a: np.ndarray, centre: bool) -> np.ndarray:
    a = a - a.mean(axis=0) if centre else a
    return a / np.maximum(np.sqrt(np.mean(a**2, axis=0)), 1e-150)


def _candidates(points: int, settings: Settings) -> list[int]:
    if settings.clusters is not None:
        return [min(settings.clusters, max(points // _SMALLEST, 1))]
    most = min(settings.max_clusters, max(points // _TYPICAL, 1))
    return sorted({min(round(1.5**power), most) for power in range(20)})


def _assign(joint: np.ndarray) -> np.ndarray:
    sizes = np.bincount(joint.argmax(axis=1))
    order = np.argsort(-sizes, kind="stable")
    return joint[:, order[: max((sizes >= _SMALLEST).sum(), 1)]].argmax(axis=1)
