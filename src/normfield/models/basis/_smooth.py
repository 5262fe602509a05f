"""Gaussian smoothing of basis functions."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from normfield.space import Space

_FWHM = np.sqrt(8 * np.log(2))  # In SDs.
_TRUNCATE = 4.0  # In SDs.


def smoothed(maps: np.ndarray, space: Space, fwhm: float) -> np.ndarray:
    """(locations, k) Volumes are blurred as a scanner would blur them, with zeros outside the
    mask. Other locations may be unevenly spaced, so they get weighted means."""
    grid, sd = space.grid, fwhm / _FWHM
    if grid is not None and grid.affine is not None:
        voxels = np.array(np.unravel_index(grid.index, grid.shape))
        return _on_voxels(maps, voxels, sd / np.linalg.norm(grid.affine[:3, :3], axis=0))
    tree = KDTree(space.coords)
    kernel = tree.sparse_distance_matrix(tree, _TRUNCATE * sd, output_type="coo_matrix")
    kernel.data = np.exp(-((kernel.data / sd) ** 2) / 2)
    return kernel @ maps / (kernel @ np.ones((len(maps), 1)))


def _on_voxels(maps: np.ndarray, voxels: np.ndarray, sd: np.ndarray) -> np.ndarray:
    index = tuple(voxels - voxels.min(axis=1, keepdims=True))
    box, sums = np.zeros(np.ptp(voxels, axis=1) + 1), np.empty_like(maps)
    for column in range(maps.shape[1]):
        box[index] = maps[:, column]
        blurred = ndimage.gaussian_filter(box, sd, mode="constant", truncate=_TRUNCATE)
        sums[:, column] = blurred[index]
    return sums
