"""Basis functions from resting series: group ICA, and instantaneous connectivity parcellation."""

import warnings
from collections.abc import Iterable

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
    """(voxels, order) The leading spatial principal components of the normalised series, joined
    in time, with mean 0 and SD 1. Series are merged one by one, so memory does not grow."""
    retained = max(2 * order, _RETAINED)
    held: list[np.ndarray] = []
    for run in series:
        run = normalised(run)
        held.append(run - run.mean(axis=0))
        if sum(part.shape[1] for part in held) > 2 * retained:
            held = [_principal(np.hstack(held), retained)]
    components = _principal(np.hstack(held), order)
    sd = components.std(axis=0)
    if (found := np.count_nonzero(sd > 1e-6 * sd[0])) < order:
        raise InputError(
            f"Within the mask the series hold {found} independent patterns, fewer than the "
            f"order {order}. Give more or longer series, or lower --option order."
        )
    return components / sd


def _principal(data: np.ndarray, count: int) -> np.ndarray:
    """The leading left singular vectors, each times its singular value."""
    if len(data) < data.shape[1]:
        values, vectors = eigh(data @ data.T, driver="evd")
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :count]
    return data @ eigh(data.T @ data, driver="evd")[1][:, ::-1][:, :count].copy()


def independent_maps(
    components: np.ndarray, iterations: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Rotate white (voxels, order) components to independence by FastICA.

    Returns:
        The maps, each signed so that its long tail is positive, and whether they settled.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    start = rng.standard_normal((components.shape[1],) * 2)
    # Single precision is twice as fast, but at high orders its decorrelation can collapse.
    for precision in (np.float32, np.float64):
        ica = FastICA(
            whiten=False, fun=_log_cosh, max_iter=iterations, w_init=start.astype(precision)
        )
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ConvergenceWarning)
            maps = ica.fit_transform(components.astype(precision)).astype(float)
        if np.allclose(maps.std(axis=0), 1, atol=0.5):
            break
    else:
        raise InputError(f"ICA broke down at order {len(start)}. Lower --option order.")
    return np.where((maps**2 * maps).sum(axis=0) < 0, -maps, maps), ica.n_iter_ < iterations


def _log_cosh(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """FastICA's default contrast, without its Python loop over components."""
    slope = np.tanh(x)
    return slope, 1 - np.einsum("ij,ij->i", slope, slope) / x.shape[1]
