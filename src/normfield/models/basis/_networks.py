"""Basis functions from resting series: group ICA, and instantaneous connectivity parcellation.

ICP (the paper's section 2.6.1) multiplies each voxel's normalised series a_t by the region's
normalised mean series b_t, and runs group ICA on the products a_t b_t. Plain group ICA (section
2.6.2) runs on a_t. Each (voxels, times) series is reduced to principal components, which are
rotated to (voxels, order) maps.

The rotation maximises skewness, as MELODIC does by default. A symmetric contrast such as log cosh
is highest for maps that cut the region in half, so it merges large parcels.
"""

import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from scipy.linalg import eigh

from normfield._errors import InputError

_RETAINED = 200  # The fewest components that are carried from one series to the next.


def normalised(series: np.ndarray) -> np.ndarray:
    """Each row with mean 0 and SD 1; a row that is constant or has a gap becomes 0."""
    centred = series - series.mean(axis=-1, keepdims=True)
    sd = centred.std(axis=-1, keepdims=True)
    varies = sd > 1e-12 * np.abs(series).max(axis=-1, keepdims=True)
    return np.divide(centred, sd, out=np.zeros(series.shape), where=varies)


def unfolded(series: np.ndarray) -> np.ndarray:
    """(voxels, times) Instantaneous connectivity: its mean over time is each voxel's correlation
    with the region's mean series."""
    complete = np.isfinite(series).all(axis=1)
    return normalised(series) * normalised(series[complete].mean(axis=0))


def group_components(series: Iterable[np.ndarray], order: int) -> np.ndarray:
    """(voxels, order + 1) The leading spatial principal components of the normalised series,
    joined in time. Each has mean 0, and an SD in proportion to its singular value; the last is 0
    if the series hold no more. Series are merged one by one, so memory does not grow."""
    retained = max(2 * order, _RETAINED)
    held: list[np.ndarray] = []
    for run in series:
        run = normalised(run)
        held.append(run - run.mean(axis=0))
        if sum(part.shape[1] for part in held) > 2 * retained:
            held = [_principal(np.hstack(held), retained)]
    components = _principal(np.hstack(held), order + 1)
    sd = components.std(axis=0)
    if (patterns := np.count_nonzero(sd > 1e-6 * sd[0])) < order:
        raise InputError(
            f"Within the mask the series hold {patterns} independent patterns, fewer than the "
            f"order {order}. Give more or longer series, or lower --option order."
        )
    return np.pad(components, [(0, 0), (0, order + 1 - len(sd))])


def signal_space(components: np.ndarray, order: int) -> np.ndarray:
    """(voxels, order) Orthogonal columns with a mean square of 1, for ICA to rotate.

    K parcels that tile the region span the constant and only K - 1 centred components, so the
    spectrum falls one step early. Where it does, the constant takes the place of the last one.
    """
    sd = components[:, : order + 1].std(axis=0)
    white = components[:, :order] / sd[:order]
    before, last, after = sd[-3:]
    if before * after > last**2:
        white[:, -1] = 1
    return white


def _principal(data: np.ndarray, count: int) -> np.ndarray:
    """The leading left singular vectors, each times its singular value."""
    if len(data) < data.shape[1]:
        values, vectors = eigh(data @ data.T, driver="evd")
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :count]
    return data @ eigh(data.T @ data, driver="evd")[1][:, ::-1][:, :count].copy()


def independent_maps(
    components: np.ndarray, iterations: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Rotate white (voxels, order) components to maps with the most skewness, by FastICA.

    Returns:
        The (voxels, order) maps, each with its long tail positive, and whether they converged.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    order = components.shape[1]
    start = np.linalg.qr(rng.standard_normal((order, order)))[0]
    # Single precision is twice as fast, but at high orders its decorrelation can collapse.
    for precision in (np.float32, np.float64):
        ica = FastICA(
            whiten=False, fun=_skewness, max_iter=iterations, w_init=start.astype(precision)
        )
        with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(ValueError):
            warnings.simplefilter("ignore", ConvergenceWarning)
            maps = ica.fit_transform(components.astype(precision)).astype(float)
            if np.allclose(maps.T @ maps / len(maps), np.eye(order), atol=0.01):
                return maps * _signs(maps, axis=0), ica.n_iter_ < iterations
    raise InputError(f"ICA broke down at order {order}. Lower --option order.")


def _signs(maps: np.ndarray, axis: int) -> np.ndarray:
    """-1 for a map whose third moment is negative, and otherwise 1."""
    third = (maps * maps * maps).sum(axis=axis, keepdims=True)
    return np.where(third < 0, -1, 1).astype(maps.dtype)


def _skewness(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the contrast |mean(x^3)| / 3, and -1 in place of FastICA's curvature.

    That makes each step a shifted power iteration, W <- W + sign E[(W x)^2 x']. The true curvature
    is 0 for centred maps, and makes others oscillate.
    """
    return maps * maps * _signs(maps, axis=1), np.full(len(maps), -1, maps.dtype)
