"""NIfTI volumes and GIFTI surfaces, in and out."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from normfield._errors import InputError
from normfield._files import atomic
from normfield.space import Grid, Space

_DAMAGE = (OSError, EOFError, ValueError, zlib.error, ExpatError, ImageFileError, HeaderDataError)
_POINTS, _TRIANGLES = 1008, 1009  # The NIfTI intent codes of a mesh's two arrays.
_AFFINE_TOLERANCE = 1e-3  # Millimetres: headers are single precision, and tools round them.


@dataclass(frozen=True)
class _Image:
    """One file. ``maps`` is (voxels in C order, k); a surface may bring its mesh."""

    path: str | Path
    maps: np.ndarray
    shape: tuple[int, ...]
    affine: np.ndarray | None = None
    points: np.ndarray | None = None
    triangles: np.ndarray | None = None


def read_images(
    paths: Sequence[str | Path],
    mask: str | Path | None,
    space: Space | None = None,
    *,
    mesh: str | Path | None = None,
) -> tuple[np.ndarray, Space]:
    """Read one image a visit into a (visits, locations) array; NaN marks a missing cell.

    Args:
        mask: Its non-zero voxels are the locations. Without it, they are the voxels that are
            non-zero in any image.
        space: A fitted model's locations, which then take the place of ``mask`` and ``mesh``.
        mesh: A ``.surf.gii`` file that gives a surface its coordinates and neighbours, where
            the mask or the first image holds none.
    """
    if len(paths) == 0:
        raise InputError("The table names no images. Give one path a visit.")
    reference = "the fitted model"
    if space is None:
        template = _load(paths[0] if mask is None else mask)
        reference = f"'{template.path}'"
        inside = _occupied(paths, template) if mask is None else _masked(template)
        space = _space(template, inside, _mesh(mesh, template, paths[0]))
    grid = _grid_of(space)
    values = np.empty((len(paths), len(space)))
    for row, path in enumerate(paths):
        image = _matching(_load(path), grid, reference)
        values[row] = _finite(_single(image)[grid.index], path)
    return values, space


def read_maps(path: str | Path, space: Space) -> np.ndarray:
    """(locations, k) The k volumes or data arrays of one file, at the locations of ``space``."""
    grid = _grid_of(space)
    image = _matching(_load(path), grid, "the cohort's images")
    return _finite(image.maps[grid.index].astype(float), path)


def image_suffix(space: Space) -> str:
    """The ending of a file in the geometry of ``space``."""
    return ".func.gii" if _grid_of(space).affine is None else ".nii.gz"


def write_image(values: np.ndarray, space: Space, path: str | Path) -> None:
    """Write (locations,) or (locations, k) values in the input's geometry, 0 outside the mask."""
    grid = _grid_of(space)
    full = np.zeros((int(np.prod(grid.shape)), *values.shape[1:]), dtype=np.float32)
    full[grid.index] = values
    image: Any
    if grid.affine is None:
        columns = full.reshape(len(full), -1).T
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(c.copy()) for c in columns])
    else:
        image = nib.Nifti1Image(full.reshape(*grid.shape, *values.shape[1:]), grid.affine)
        image.header.set_xyzt_units("mm")
    with atomic(path) as partial:
        nib.save(image, partial)


def _load(path: str | Path) -> _Image:
    if not Path(path).is_file():
        raise InputError(f"There is no image '{path}'. Correct the path.")
    try:
        source: Any = nib.load(path)
        if isinstance(source, nib.GiftiImage):
            return _surface(path, source)
        if isinstance(source, SpatialImage):
            return _volume(path, source)
    except InputError:
        raise
    except _DAMAGE as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(
            f"'{path}' is truncated or is not a NIfTI or GIFTI image ({cause}). "
            "Copy or export it again."
        ) from error
    raise InputError(f"'{path}' is a {type(source).__name__}. Convert it to NIfTI or GIFTI.")


def _volume(path: str | Path, source: Any) -> _Image:
    data = np.asanyarray(source.dataobj)
    if data.dtype.kind not in "biuf":
        raise InputError(f"'{path}' holds colours or complex numbers. Give one real value a voxel.")
    shape = (*data.shape, 1, 1)[:3]
    return _Image(path, data.reshape(int(np.prod(shape)), -1), shape, np.array(source.affine))


def _surface(path: str | Path, source: Any) -> _Image:
    mesh = {a.intent: a.data for a in source.darrays if a.intent in (_POINTS, _TRIANGLES)}
    arrays = [a.data for a in source.darrays if a.intent not in mesh]
    sizes = {len(a) for a in arrays} | ({len(mesh[_POINTS])} if _POINTS in mesh else set())
    if len(sizes) != 1:
        raise InputError(f"'{path}' does not hold one value a vertex. Export it again.")
    maps = np.column_stack(arrays) if arrays else np.empty((*sizes, 0))
    return _Image(path, maps, (len(maps),), None, mesh.get(_POINTS), mesh.get(_TRIANGLES))


def _single(image: _Image) -> np.ndarray:
    count = image.maps.shape[1]
    if count == 0:
        raise InputError(f"'{image.path}' is a mesh with no values. Give a mesh to --coords.")
    if count > 1:
        raise InputError(f"'{image.path}' holds {count} maps. Split it into one map a file.")
    return image.maps[:, 0]


def _finite(values: np.ndarray, path: str | Path) -> np.ndarray:
    if np.isinf(values).any():
        raise InputError(f"'{path}' has infinite values inside the mask. Mark them with NaN.")
    if np.isnan(values).all():
        raise InputError(f"'{path}' has only NaN inside the mask. Replace it or leave it out.")
    return values


def _matching(image: _Image, grid: Grid, reference: str) -> _Image:
    """``image``, if it has the geometry of ``grid``."""
    if image.shape != tuple(grid.shape):
        raise InputError(
            f"'{image.path}' has the shape {_size(image.shape)}, but {reference} has "
            f"{_size(grid.shape)}. Resample all images and the mask to one template."
        )
    if grid.affine is not None and image.affine is not None:
        gap = np.abs(image.affine - grid.affine).max()
        if not gap <= _AFFINE_TOLERANCE:
            raise InputError(
                f"The affine of '{image.path}' differs from that of {reference} by up to "
                f"{gap:.3g} mm. Register and resample all images and the mask to one template."
            )
    return image


def _size(shape: Sequence[int]) -> str:
    return f"{shape[0]} vertices" if len(shape) == 1 else " x ".join(map(str, shape))


def _grid_of(space: Space) -> Grid:
    if space.grid is None:
        raise InputError(
            "These locations are the columns of a table, so an image cannot be matched to them. "
            "Give a table, or fit the model with --images."
        )
    return space.grid


def _masked(mask: _Image) -> np.ndarray:
    inside = np.nan_to_num(_single(mask)) != 0
    if not inside.any():
        raise InputError(f"The mask '{mask.path}' is empty. Give one with non-zero voxels.")
    return inside


def _occupied(paths: Sequence[str | Path], first: _Image) -> np.ndarray:
    inside = np.zeros(len(first.maps), dtype=bool)
    grid = Grid(first.shape, np.empty(0, dtype=int), first.affine)
    for path in paths:
        inside |= np.nan_to_num(_single(_matching(_load(path), grid, f"'{first.path}'"))) != 0
    if not inside.any():
        raise InputError(f"'{first.path}' and all other images are empty. Check the paths.")
    return inside


def _mesh(path: str | Path | None, template: _Image, first: str | Path) -> _Image | None:
    """The file that gives a surface its geometry: the one named, the mask or the first image."""
    if path is None:
        if template.affine is not None:
            return None
        mesh = template if template.points is not None else _load(first)
        return mesh if mesh.points is not None and mesh.shape == template.shape else None
    if template.affine is not None:
        raise InputError(f"A volume has its own coordinates. Leave out --coords '{path}'.")
    mesh = _load(path)
    if mesh.points is None:
        raise InputError(f"'{path}' holds no vertex coordinates. Give a .surf.gii mesh.")
    return _matching(mesh, Grid(template.shape, np.empty(0, dtype=int)), f"'{template.path}'")


def _space(template: _Image, inside: np.ndarray, mesh: _Image | None) -> Space:
    grid = Grid(template.shape, np.flatnonzero(inside), template.affine)
    if grid.affine is not None:
        voxels = np.column_stack(np.unravel_index(grid.index, grid.shape))
        return Space(
            tuple(f"voxel_{i}_{j}_{k}" for i, j, k in voxels.tolist()),
            edges=_faces(inside.reshape(grid.shape)),
            coords=nib.affines.apply_affine(grid.affine, voxels),
            grid=grid,
        )
    whole = Space(tuple(f"vertex_{i}" for i in range(len(inside))))
    if mesh is not None:
        sides = None if mesh.triangles is None else _sides(mesh.triangles, mesh)
        whole = replace(whole, coords=np.asarray(mesh.points, dtype=float), edges=sides)
    return replace(whole.take(grid.index), grid=grid)


def _faces(inside: np.ndarray) -> np.ndarray:
    """(edges, 2) The pairs of voxels in the mask that share a face."""
    position = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    along = (np.moveaxis(position, axis, 0) for axis in range(3))
    pairs = np.concatenate([np.column_stack([p[:-1].ravel(), p[1:].ravel()]) for p in along])
    return pairs[(pairs >= 0).all(axis=1)]


def _sides(triangles: np.ndarray, mesh: _Image) -> np.ndarray:
    """(edges, 2) Each side of a mesh's triangles, once."""
    pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(int), axis=1)
    if ((pairs < 0) | (pairs >= mesh.shape[0])).any():
        raise InputError(f"The triangles of '{mesh.path}' name vertices that it lacks. Replace it.")
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
