"""Volumes and surfaces, in and out: NIfTI, GIFTI, MGH and CIFTI."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import nibabel as nib
import numpy as np

from normfield._errors import InputError, listing
from normfield._files import atomic
from normfield.readers._cifti import dense_scalars, grayordinates
from normfield.readers._image_files import Image, load_image, load_parts
from normfield.readers._image_space import image_space
from normfield.readers._notes import add_note
from normfield.space import Grid, Space

Scan: TypeAlias = str | Path | tuple[str | Path, ...]
"""One file, or the two of a pair of hemispheres."""

_AFFINE_TOLERANCE = 1e-3  # Millimetres: headers are single precision, and tools round them.
_SUFFIXES = {"nifti": ".nii.gz", "gifti": ".func.gii", "mgh": ".mgh", "cifti": ".dscalar.nii"}


def read_images(
    scans: Sequence[Scan],
    mask: str | Path | None,
    space: Space | None = None,
    *,
    mesh: str | Path | None = None,
) -> tuple[np.ndarray, Space]:
    """Read one image a visit into a (visits, locations) array; NaN marks a missing cell.

    Args:
        scans: Each visit's files. In a path, ``?`` stands for either hemisphere.
        mask: Its non-zero voxels are the locations. Without it, they are the voxels that are
            non-zero in any image.
        space: A fitted model's locations, which then take the place of ``mask`` and ``mesh``.
        mesh: The file that gives a surface its coordinates and neighbours, where the mask or the
            first image holds none. For two hemispheres, join two by ``+``; likewise for ``mask``.
    """
    if len(scans) == 0:
        raise InputError("The table names no images. Give one path a visit.")
    files = [scan if isinstance(scan, tuple) else (scan,) for scan in scans]
    reference = "the fitted model"
    if space is None:
        space, reference = _locations(files, mask, mesh)
    grid = _grid_of(space)
    values = np.empty((len(files), len(space)))
    for row, paths in enumerate(files):
        image = _matching(load_image(paths), grid, reference)
        values[row] = _finite(_single(image)[grid.index], image.path)
        grid = _with_names(grid, image)
    return values, space


def read_maps(path: str | Path, space: Space) -> np.ndarray:
    """(locations, k) The k volumes or data arrays of one image, at the locations of ``space``."""
    grid = _grid_of(space)
    image = _matching(load_image([path]), grid, "the cohort's images")
    return _finite(image.maps[grid.index].astype(float), path)


def write_image(
    values: np.ndarray, space: Space, stem: str, place: Callable[[str], Path] = Path
) -> list[str]:
    """Write values in the format and geometry of the input, with 0 outside the mask.

    Args:
        values: (locations,) One map, or (locations, k) several.
        space: The locations, as read from images.
        stem: The file's name without its suffix.
        place: Turns a file's name into its path.

    Returns:
        The names of the files: one, or one for each hemisphere.

    Example:
        ``write_image(z, cohort.space, "z")`` may give ``["z_hemi-L.mgh", "z_hemi-R.mgh"]``.
    """
    grid = _grid_of(space)
    form = grid.form or ("gifti" if grid.affine is None else "nifti")
    full = np.zeros((int(np.prod(grid.shape)), *values.shape[1:]), dtype=np.float32)
    full[grid.index] = values
    parts = [("", grid.structures[0][0] if grid.structures else "", full)]
    if len(grid.structures) == 2 and form != "cifti":
        (left, size), (right, _) = grid.structures
        parts = [("_hemi-L", left, full[:size]), ("_hemi-R", right, full[size:])]
    names = [f"{stem}{side}{_SUFFIXES[form]}" for side, _, _ in parts]
    for name, (_, structure, maps) in zip(names, parts, strict=True):
        # nibabel warns of NIfTI files with more than 32,767 vertices, which FreeSurfer reads.
        with atomic(place(name)) as partial, warnings.catch_warnings(action="ignore"):
            nib.save(_as_image(maps, form, structure, grid), partial)
    return names


def _as_image(maps: np.ndarray, form: str, structure: str, grid: Grid) -> Any:
    columns = maps.reshape(len(maps), -1).T
    if form == "gifti":
        meta = {"AnatomicalStructurePrimary": structure} if structure else {}
        arrays = [nib.gifti.GiftiDataArray(column.copy()) for column in columns]
        return nib.GiftiImage(meta=nib.gifti.GiftiMetaData(meta), darrays=arrays)
    if form == "cifti":
        return dense_scalars(columns, grid.header)
    shape = (len(maps), 1, 1) if grid.affine is None else grid.shape
    volume = maps.reshape(*shape, *maps.shape[1:])
    if form == "mgh":
        return nib.MGHImage(volume if len(columns) > 1 else volume.reshape(shape), np.eye(4))
    image = nib.Nifti1Image(volume, np.eye(4) if grid.affine is None else grid.affine)
    image.header.set_xyzt_units("mm")
    return image


def _locations(
    files: Sequence[Sequence[str | Path]], mask: str | Path | None, mesh: str | Path | None
) -> tuple[Space, str]:
    """The locations of a fit, and what messages call the file that they come from."""
    template = first = load_image(files[0])
    sizes = [size for _, size in first.structures]
    if mask is not None:
        template = load_image([mask], sizes)
    nowhere, reference = np.empty(0, dtype=int), f"'{template.path}'"
    grid = Grid(
        template.shape, nowhere, template.affine, first.form, template.structures, template.header
    )
    grid = _with_names(grid, _matching(first, grid, reference))
    inside = np.nan_to_num(_single(template)) != 0
    for paths in files[1:] if mask is None else ():
        image = _matching(load_image(paths), grid, reference)
        inside |= np.nan_to_num(_single(image)) != 0
        grid = _with_names(grid, image)
    if not inside.any():
        raise InputError(
            f"{reference} and all other images are empty. Check the paths."
            if mask is None
            else f"The mask {reference} is empty. Give one with non-zero voxels."
        )
    if mesh is not None and grid.affine is not None:
        raise InputError(f"A volume has its own coordinates. Leave out --coords '{mesh}'.")
    own = [image for image in (template, first) if image.points is not None][:1]
    meshes = own if mesh is None else load_parts([mesh])
    space = image_space(replace(grid, index=np.flatnonzero(inside)), meshes)
    if space.edges is None:
        add_note(
            "The surface has no mesh, so its vertices have no neighbours. Give the template's with "
            "--coords, as in --coords lh.white, or lh.white+rh.white for both hemispheres."
        )
    return space, reference


def _with_names(grid: Grid, image: Image) -> Grid:
    """A surface whose hemisphere was not known takes that of the first file that names it."""
    is_unnamed = len(grid.structures) == 1 and not grid.structures[0][0]
    return replace(grid, structures=image.structures) if is_unnamed else grid


def _single(image: Image) -> np.ndarray:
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


def _matching(image: Image, grid: Grid, reference: str) -> Image:
    """``image``, if it has the geometry of ``grid``."""
    # A model file of format 1 may hold a surface as a volume of N x 1 x 1.
    if tuple(grid.shape) not in (image.shape, (*image.shape, 1, 1)):
        raise InputError(
            f"'{image.path}' has the shape {_size(image.shape, image.structures)}, but {reference} "
            f"has {_size(grid.shape, grid.structures)}. Resample all images and the mask to one "
            "template."
        )
    if grid.affine is not None and image.affine is not None:
        gap = np.abs(image.affine - grid.affine).max()
        if not gap <= _AFFINE_TOLERANCE:
            raise InputError(
                f"The affine of '{image.path}' differs from that of {reference} by up to "
                f"{gap:.3g} mm. Register and resample all images and the mask to one template."
            )
    ours, theirs = ([name for name, _ in own.structures] for own in (grid, image))
    is_unnamed = not ours or [""] in (ours, theirs)
    if image.structures != grid.structures and not (is_unnamed and len(ours + theirs) <= 2):
        raise InputError(
            f"'{image.path}' holds {_size(image.shape, image.structures)}, but {reference} has "
            f"{_size(grid.shape, grid.structures)}. Give the same hemispheres throughout."
        )
    if image.header != grid.header and not (
        image.header and grid.header and grayordinates(image.header) == grayordinates(grid.header)
    ):
        raise InputError(
            f"'{image.path}' has other grayordinates than {reference}. Resample all to one space."
        )
    return image


def _size(shape: Sequence[int], structures: Sequence[tuple[str, int]]) -> str:
    if len(shape) > 1:
        return " x ".join(map(str, shape))
    names = [name for name, _ in structures if name]
    return f"{shape[0]} vertices" + (f" of {listing(names, 2)}" if names else "")


def _grid_of(space: Space) -> Grid:
    if space.grid is None:
        raise InputError(
            "These locations are the columns of a table, so an image cannot be matched to them. "
            "Give a table, or fit the model with --images."
        )
    return space.grid
