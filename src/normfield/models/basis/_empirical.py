"""Empirical Bayes: a prior variance for each function, shared by all images (ARD)."""

import numpy as np
from scipy.linalg import blas, lapack, qr

from normfield.models.basis._linear import Estimate, Moments, lower_root

_TOLERANCE = 1e-4  # On the evidence's slope in each log variance, for one image.
_NEGLIGIBLE = 1e-4  # A function is dropped when the data determine less than this share of it.
_QUIETEST = 1e-8  # The least noise, as a share of the mean square: it keeps exact fits solvable.


def empirical_bayes(moments: Moments, iterations: int, start: np.ndarray | None = None) -> Estimate:
    """Maximise the evidence by MacKay's fixed-point updates.

    A function that the evidence drives out gets variance 0, and leaves the linear algebra.

    Args:
        start: (functions,) Prior variances to start from.
    """
    count, cells = moments.images, moments.images * moments.voxels
    total, norms = moments.squares.sum(), np.diag(moments.gram)
    noise = total / cells / 10
    variance = np.full(len(norms), total / count / (norms.sum() or 1)) if start is None else start
    variance = np.where(norms > 0, variance, 0.0)
    cross = moments.cross
    if count > len(cross):  # Only cross @ cross.T matters, so many images cost no more than few.
        cross = qr(cross.T, mode="r")[0][: len(cross)].T

    done, slope = 0, np.inf
    while done < iterations and slope > _TOLERANCE:
        active = np.flatnonzero(variance)
        gram, projected = moments.gram[active][:, active], cross[active]
        mean, determined = _posterior(gram, projected, variance[active], noise)
        energy = (mean**2).sum(axis=1) / variance[active]
        residual = total - np.vdot(mean, projected) - noise * energy.sum()
        updated = max(residual / (cells - count * determined.sum()), _QUIETEST * total / cells)
        slope = np.abs(energy / count - determined).max(initial=abs(updated / noise - 1))
        growth = energy / count / np.maximum(determined, np.finfo(float).eps)
        variance[active] *= np.where((determined < _NEGLIGIBLE) & (growth < 1), 0, growth)
        noise, done = updated, done + 1

    return _estimate(moments, variance, noise, {"iterations": done, "slope": float(slope)})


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
