"""Empirical Bayes: a prior variance v_m for each function, shared by all S images.

This is the paper's automatic relevance determination (ARD), with v_m = 1 / alpha_m. It maximises
the log evidence of equation 4, sum_s log N(y_s; 0, Phi diag(v) Phi' + I / beta). With w_ms the
posterior means, and gamma_m = 1 - (posterior variance) / v_m, MacKay's updates are

    v_m <- mean_s(w_ms^2) / gamma_m
    1 / beta <- mean_s |y_s - Phi w_s|^2 / (voxels - sum_m gamma_m)

The evidence alone can give a vast variance to a function that barely touches the observed voxels,
which then ruins predictions at the others. The hyperprior, which is not in the paper, stops that:

    p(v_m) = exp(-v_m / c) / c

Its mean c is the best variance for all functions to share. It adds 2 v_m / (S c) to gamma_m in
the first update, so it matters less the more images there are.
"""

import numpy as np
from scipy.linalg import blas, lapack, qr

from normfield.models.basis._linear import Estimate, Moments, lower_root

_TOLERANCE = 1e-4  # On the evidence's slope in each log variance, for one image.
_NEGLIGIBLE = 1e-4  # A function is dropped when the data determine less than this share of it.
_LEAST_NOISE = 1e-8  # The least noise, as a share of the mean square: it keeps exact fits solvable.
_SHARED_ITERATIONS = 50


def empirical_bayes(
    moments: Moments, iterations: int, start: np.ndarray | None = None, *, hyperprior: bool = False
) -> Estimate:
    """Maximise the evidence by MacKay's fixed-point updates.

    A function that the evidence drives out gets variance 0, and leaves the linear algebra.

    Args:
        moments: The basis and the images.
        iterations: The most updates.
        start: (functions,) Prior variances to start from.
        hyperprior: Maximise the evidence times the hyperprior, and not the evidence alone.
    """
    count, norms = moments.images, np.diag(moments.gram)
    noise = moments.squares.mean() / moments.voxels / 10
    even = np.where(norms > 0, moments.squares.mean() / (norms.sum() or 1), 0.0)
    variance = even if start is None else np.where(norms > 0, start, 0.0)
    cross = moments.cross
    if count > len(cross):  # Only cross @ cross.T matters, so many images cost no more than few.
        cross = qr(cross.T, mode="r")[0][: len(cross)].T
    shared = _shared_variance(moments, cross, even, noise) if hyperprior and even.any() else np.inf

    done, slope = 0, np.inf
    while done < iterations and slope > _TOLERANCE:
        active = np.flatnonzero(variance)
        squares, determined, updated = _update_terms(moments, cross, variance, noise)
        expected = determined + 2 * variance[active] / (count * shared)
        slope = np.abs(squares - expected).max(initial=abs(updated / noise - 1))
        growth = squares / np.maximum(expected, np.finfo(float).eps)
        variance[active] *= np.where((determined < _NEGLIGIBLE) & (growth < 1), 0, growth)
        noise, done = updated, done + 1

    return _estimate(moments, variance, noise, {"iterations": done, "slope": float(slope)})


def _update_terms(
    moments: Moments, cross: np.ndarray, variance: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """mean_s(w_ms^2) / v_m and gamma_m for the functions with v_m > 0, and the updated noise."""
    count, total, active = moments.images, moments.squares.sum(), np.flatnonzero(variance)
    gram, cross = moments.gram[active][:, active], cross[active]
    mean, determined = _posterior(gram, cross, variance[active], noise)
    squares = (mean**2).sum(axis=1) / variance[active]
    residual = total - np.vdot(mean, cross) - noise * squares.sum()
    freedom = count * (moments.voxels - determined.sum())
    least = _LEAST_NOISE * total / count / moments.voxels
    return squares / count, determined, max(residual / freedom, least)


def _shared_variance(
    moments: Moments, cross: np.ndarray, variance: np.ndarray, noise: float
) -> float:
    """The one variance for all functions that maximises the evidence, to about 1%.

    It is kept above that of an average function's least-squares weight under noise alone, so that
    the hyperprior cannot shut out a few useful functions among many useless ones.
    """
    for _ in range(_SHARED_ITERATIONS):
        squares, determined, noise = _update_terms(moments, cross, variance, noise)
        growth, least = squares.sum() / determined.sum(), noise / np.diag(moments.gram).mean()
        variance = variance * growth
        if abs(growth - 1) < 0.01 or (growth < 1 and variance.max() < least):
            break
    return max(variance.max(), least)


def _posterior(
    gram: np.ndarray, cross: np.ndarray, variance: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weights' means, and for each function 1 - posterior variance / prior variance."""
    if len(variance) == 0:
        return cross, variance
    scale = np.sqrt(variance / noise)[:, None]
    precision = scale * gram * scale.T
    precision.flat[:: len(scale) + 1] += 1
    root = lapack.dtrtri(lower_root(precision.T), lower=True, overwrite_c=True)[0]
    whitened = blas.dtrmm(1, root, scale * cross, lower=True)
    mean = scale * blas.dtrmm(1, root, whitened, lower=True, trans_a=True)
    return mean, 1 - np.einsum("ij,ij->j", root, root)


def _estimate(moments: Moments, variance: np.ndarray, noise: float, facts: dict) -> Estimate:
    active = np.flatnonzero(variance)
    kept, weights = moments.take(active), np.zeros_like(moments.cross)
    weights[active] = _posterior(kept.gram, kept.cross, variance[active], noise)[0]
    facts = {**facts, "converged": facts["slope"] <= _TOLERANCE}
    draws = variance[None, None], np.full((1, 1), noise)
    return Estimate(np.diag(variance), float(noise), weights, *draws, facts)
