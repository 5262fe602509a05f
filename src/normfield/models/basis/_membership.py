"""Independent maps to soft memberships (the paper's section 2.6.1).

A map's values z, less the null's centre, are a mixture of a Gaussian null and a Gamma in each tail:

    p(z) = p_0 N(z) + p_+ Gamma(z) + p_- Gamma(-z),  membership = p_+ Gamma(z) / p(z)

A parcel may fill half of the region, so the null starts from the values near 0, and takes its SD
from those below its centre.
"""

import numpy as np
from scipy.special import gammaln, softmax

_BINS = 128
_ITERATIONS = 50
_APART = 2.0  # A tail's mean is at least this many null SDs out, and its shape at least this.
_SIDES = np.array([1.0, -1.0])[:, None, None]


def memberships(maps: np.ndarray) -> np.ndarray:
    """(voxels, maps) The probability that a voxel belongs to each map's positive tail.

    The mixture is fitted to each map's histogram by EM, with moment estimates for the tails.
    """
    inner = maps**2 <= np.mean(maps**2, axis=0)
    z = maps - np.nanmedian(np.where(inner, maps, np.nan), axis=0)
    counts, edges = zip(*(np.histogram(column, _BINS) for column in z.T), strict=True)
    count, edge = np.array(counts).T, np.array(edges).T
    x, least = (edge[1:] + edge[:-1]) / 2, (edge[1] - edge[0]) ** 2 / 12

    null_sd = -1.4826 * np.nanmedian(np.where(z <= 0, z, np.nan), axis=0)
    cut = _APART * np.maximum(null_sd, edge[1] - edge[0])
    share = np.concatenate([[np.abs(x) <= cut], _SIDES * x > cut]).astype(float)
    for _ in range(_ITERATIONS):
        share = _responsibilities(x, share * count + 1e-12, least)
    # A higher value never makes a voxel less likely to belong.
    tail = np.maximum.accumulate(share[1], axis=0)
    return np.column_stack([np.interp(*c) for c in zip(z.T, x.T, tail.T, strict=True)])


def _responsibilities(x: np.ndarray, mass: np.ndarray, least: np.ndarray) -> np.ndarray:
    """One EM step from the (3, bins, maps) mass of the null and of each tail."""
    total = mass.sum(axis=1, keepdims=True)
    value = np.concatenate([[x], _SIDES * x])
    mean = (mass * value).sum(axis=1, keepdims=True) / total
    variance = (mass * (value - mean) ** 2).sum(axis=1, keepdims=True) / total + least

    null = -((x - mean[0]) ** 2 / variance[0] + np.log(2 * np.pi * variance[0])) / 2
    reach = np.maximum(mean[1:], _APART * np.sqrt(variance[0]))
    shape = np.maximum(reach**2 / variance[1:], _APART)
    rate, outward = shape / reach, np.maximum(value[1:], np.finfo(float).tiny)
    tails = shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(outward) - rate * outward
    return softmax(np.log(total) + np.concatenate([[null], tails]), axis=0)
