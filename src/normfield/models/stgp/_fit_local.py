"""Stage III: from residuals to the partition covariance."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from normfield._messages import Progress
from normfield.inference import alike
from normfield.models.stgp._kernels import KERNELS, Kernel
from normfield.models.stgp._local import LocalCovariance, Partition, members
from normfield.models.stgp._partition import cluster_locations, cut_into_blocks
from normfield.models.stgp._reml import LikelihoodTerm, RemlEstimate, estimate
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._smoothing import spacing
from normfield.models.stgp._visits import Visits
from normfield.space import Space

_WINDOW = 8  # The most successive visits in one term of the likelihood.


class LocalFit(NamedTuple):
    """The covariance, each cluster's REML estimate, and the mixtures that BIC chose from."""

    local: LocalCovariance
    estimates: list[RemlEstimate]
    search: pd.DataFrame


def fit_local(
    residual: np.ndarray,
    space: Space,
    visits: Visits,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress,
    cluster: np.ndarray | None = None,
) -> LocalFit:
    """Cluster the locations, and run REML in each cluster.

    Args:
        residual: (visits, locations) The estimates of epsilon, which may hold NaN.
        cluster: (locations,) Clusters numbered from 0, if they are not to be estimated.
    """
    assert space.coords is not None
    kernel = KERNELS[settings.covariance]
    search = pd.DataFrame({"clusters": [1], "penalty": [np.nan], "bic": [np.nan]})
    if not kernel.parameters:
        cluster = np.zeros(len(space), dtype=int)
    elif cluster is None:
        cluster, search = cluster_locations(residual, settings, rng)
    edges, weights = np.empty((0, 2), dtype=int), np.empty(0)
    if settings.covariance == "autoregressive":
        edges = _nearest(space.coords) if space.edges is None else space.edges
        weights = np.ones(len(edges)) if space.weights is None else space.weights
    block = cut_into_blocks(space.coords, cluster, settings.block)
    partition = Partition(space.coords, edges, weights, cluster, block)
    scale = np.sqrt(moderated_variances(residual, visits, cluster))
    units = {"space": spacing(space.coords), "time": float(np.median(visits.gaps))}
    estimates = [RemlEstimate(np.empty(0), np.empty(0), 1.0, True)]
    if kernel.parameters:
        estimates, windows = [], _windows(visits)
        for k in range(count := cluster.max() + 1):
            progress("REML in each cluster", k, count)
            own = [at for at in partition.positions if cluster[at[0]] == k]
            terms = _terms(
                kernel, partition, own, residual, scale, windows, settings.reml_blocks, rng
            )
            estimates.append(estimate(kernel, terms, units))
        progress("REML in each cluster", count, count)
    sd = scale * np.sqrt([e.variance for e in estimates])[cluster]
    local = LocalCovariance(
        partition, settings.covariance, np.array([e.theta for e in estimates]), sd
    )
    return LocalFit(local, estimates, search)


def moderated_variances(residual: np.ndarray, visits: Visits, cluster: np.ndarray) -> np.ndarray:
    """(locations,) Mean squares, shrunk towards their cluster's as far as sampling explains them.

    The sampling variance comes from the spread between subjects, who are independent.
    """
    squares, counts = visits.sums(np.nan_to_num(residual) ** 2), visits.sums(~np.isnan(residual))
    variance = squares.sum(axis=0) / counts.sum(axis=0) + 1e-100
    sampling = ((squares / variance - counts) ** 2).sum(axis=0) / counts.sum(axis=0) ** 2
    for at in members(cluster):
        noise = sampling[at].mean() + 1e-12
        logs = np.log(variance[at]) + noise / 2
        kept = max(1 - noise / max(logs.var(), 1e-12), 0)
        variance[at] = np.exp(logs.mean() + kept * (logs - logs.mean()) + kept * noise / 2)
    return variance


def _nearest(coords: np.ndarray) -> np.ndarray:
    """(edges, 2) Each location joined to those as near as its nearest, give or take 20%."""
    tree = KDTree(coords)
    near = tree.query_ball_point(coords, 1.2 * tree.query(coords, k=2)[0][:, 1])
    pairs = [(min(a, b), max(a, b)) for a, others in enumerate(near) for b in others if a != b]
    return np.unique(pairs, axis=0)


def _windows(visits: Visits) -> list[tuple[np.ndarray, np.ndarray]]:
    """(times, rows) for each run of visits that some subjects share, but for single visits."""
    runs = [
        run
        for rows in visits.schedules()
        for run in np.array_split(rows, -(-rows.shape[1] // _WINDOW), axis=1)
    ]
    return [(visits.time[rows[0]], rows) for rows in runs if rows.shape[1] > 1]


def _terms(
    kernel: Kernel,
    partition: Partition,
    positions: list[np.ndarray],
    residual: np.ndarray,
    scale: np.ndarray,
    windows: list[tuple[np.ndarray, np.ndarray]],
    most: int,
    rng: np.random.Generator,
) -> list[LikelihoodTerm]:
    """At most ``most`` terms, spread evenly over the schedules and at random over the blocks."""
    turns = [rng.permutation(len(positions)) for _ in windows]
    order = rng.permutation(len(windows))
    geometry = {}
    terms: list[LikelihoodTerm] = []
    for b, w in ((turns[w][turn], w) for turn in range(len(positions)) for w in order):
        at, (times, rows) = positions[b], windows[w]
        if b not in geometry:
            geometry[b] = partition.geometry(at)
        lags, place = kernel.table_index(geometry[b], times)
        cells = (residual[rows[..., None], at] / scale[at]).reshape(len(rows), -1)
        one = np.tile(1 / scale[at], len(times))
        for who, seen in alike(cells):
            if seen.any() and len(terms) < most:
                y = cells[np.ix_(who, seen)].T
                terms.append(
                    LikelihoodTerm(geometry[b], lags, place[np.ix_(seen, seen)], y, one[seen])
                )
        if len(terms) == most:
            break
    return terms
