"""Local linear smoothing over space and time, and its bandwidths by GCV.

The smooth at (d, t) is the intercept b0 that minimises the paper's equation 7,

    sum_mj {r(d_m, t_j) - b0 - b1'(d_m - d, t_j - t)}^2 K_h(d_m - d) K_h1(t_j - t)

It is linear in the residuals r, so each smoother is a (targets, observations) matrix S.
Generalised cross-validation (GCV) minimises |r - S r|^2 / (1 - trace(S) / observations)^2.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from normfield.models.stgp._visits import Visits

_NEIGHBOURS = 343  # The most locations under one kernel: a cube of side 7.
_CHUNK = 2000  # Locations handled at once, and the size of GCV's sample of them.


class Smoother(NamedTuple):
    """The local constant and local linear smoothing matrices, (targets, observations)."""

    constant: Any
    linear: Any


def spacing(coords: np.ndarray) -> float:
    """The median distance from a location to its nearest distinct neighbour."""
    distinct = np.unique(coords, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))


def _local_weights(offsets: np.ndarray, kernel: np.ndarray) -> Smoother:
    """Weights from (targets, k, dimensions) offsets in bandwidths and (targets, k) kernels."""
    constant = kernel / kernel.sum(axis=1, keepdims=True)
    centre = constant[:, None] @ offsets
    centred = offsets - centre
    scatter = (constant[..., None] * centred).mT @ centred
    # The ridge drops the slope along any direction in which the neighbours do not vary.
    slope = np.linalg.solve(scatter + 1e-8 * np.eye(offsets.shape[2]), centre.mT)
    return Smoother(constant, constant * (1 - (centred @ slope)[..., 0]))


def in_space(coords: np.ndarray, bandwidth: float, targets: np.ndarray) -> Smoother:
    """Sparse smoothers onto the locations ``targets``, with a product Epanechnikov kernel."""
    tree, radius = KDTree(coords), bandwidth * (1 - 1e-6)
    chunks = []
    for at in np.array_split(coords[targets], -(-len(targets) // _CHUNK)):
        most = tree.query_ball_point(at, radius, p=np.inf, return_length=True).max()
        k = range(1, min(most, _NEIGHBOURS) + 1)
        distance, index = tree.query(at, list(k), p=np.inf, distance_upper_bound=radius)
        near = np.isfinite(distance)
        offsets = (coords[np.where(near, index, 0)] - at[:, None]) / bandwidth * near[..., None]
        weights = _local_weights(offsets, (1 - offsets**2).prod(axis=2) * near)
        layout = (index[near], np.r_[0, np.cumsum(near.sum(axis=1))])
        shape = (len(at), len(coords))
        chunks.append([sparse.csr_array((w[near], *layout), shape=shape) for w in weights])
    return Smoother(*(sparse.vstack(parts, format="csr") for parts in zip(*chunks, strict=True)))


def in_time(times: np.ndarray, bandwidth: float, targets: np.ndarray) -> Smoother:
    """Dense smoothers with a Gaussian kernel. They hold level beyond a subject's visits."""
    offsets = (times - np.clip(targets, times[0], times[-1])[:, None]) / bandwidth
    kernel = np.exp(-0.5 * (offsets**2 - (offsets**2).min(axis=1, keepdims=True)))
    return _local_weights(offsets[..., None], kernel)


def over_space(space: Smoother, y: np.ndarray) -> Smoother:
    """Each of the (visits, locations) images under both spatial smoothers."""
    columns = np.ascontiguousarray(y.T)
    return Smoother(*((matrix @ columns).T for matrix in space))


def in_space_and_time(time: Smoother, images: Smoother, rows: slice | np.ndarray) -> np.ndarray:
    """The local linear fit in space and time at once, to the ``rows`` of ``over_space``.

    Under a product kernel the space and time offsets are uncorrelated, so their slopes are
    estimated apart and their corrections to the local constant add.
    """
    constant = images.constant[rows]
    return time.constant @ (images.linear[rows] - constant) + time.linear @ constant


def choose_bandwidths(
    residual: np.ndarray,
    coords: np.ndarray,
    visits: Visits,
    bandwidths: Sequence[float],
    time_bandwidths: Sequence[float | None],
    rng: np.random.Generator,
) -> tuple[float, float | None]:
    """The pair with the least GCV score, pooled over subjects. None leaves time unsmoothed."""
    targets = np.sort(rng.permutation(len(coords))[:_CHUNK])
    scores = {}
    for h in bandwidths:
        space = in_space(coords, h, targets)
        images = over_space(space, residual)
        leverage = Smoother(*(matrix[np.arange(len(targets)), targets].mean() for matrix in space))
        for h_time in time_bandwidths:
            scores[h, h_time] = _gcv(residual[:, targets], images, leverage, visits, h_time)
    return min(scores, key=scores.__getitem__)


def _gcv(
    y: np.ndarray, images: Smoother, leverage: Smoother, visits: Visits, h_time: float | None
) -> float:
    rss = trace = 0.0
    for rows in visits.schedules():
        times = visits.time[rows[0]]
        same = np.eye(len(times))
        time = Smoother(same, same) if h_time is None else in_time(times, h_time, times)
        rss += ((y[rows] - in_space_and_time(time, images, rows)) ** 2).sum()
        trace += len(rows) * np.trace(
            time.constant * (leverage.linear - leverage.constant) + time.linear * leverage.constant
        )
    freedom = 1 - trace / len(y)
    return rss / freedom**2 if freedom > 1e-6 else np.inf
