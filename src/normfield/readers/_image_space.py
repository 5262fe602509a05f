"""The locations of an image: their names, coordinates and neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import nibabel as nib
import numpy as np

from normfield._errors import InputError, count
from normfield.readers._cifti import grayordinates
from normfield.readers._image_files import LEFT, RIGHT, Image
from normfield.space import Grid, Space

_PREFIXES = {LEFT: "lh_", RIGHT: "rh_"}


def image_space(grid: Grid, meshes: Sequence[Image]) -> Space:
    """The locations in ``grid.index``.

    Voxels are neighbours if they share a face, and vertices if they share a side of a triangle.
    No edge joins two structures.

    Args:
        meshes: One for each surface, in order; or none, and then there is no graph.
    """
    if grid.affine is not None:
        voxels = np.column_stack(np.unravel_index(grid.index, grid.shape))
        return replace(_voxels(voxels, grid.affine), grid=grid)
    axis = grayordinates(grid.header) if grid.header else None
    parts, remaining, start = [], list(meshes), 0
    for structure, size in grid.structures:
        own = slice(start, start := start + size)
        if axis is not None and axis.volume_mask[own].all():
            parts.append(_voxels(axis.voxel[own], axis.affine))
            continue
        total = size if axis is None else axis.nvertices[axis.name[own][0]]
        prefix = _PREFIXES.get(structure, f"{structure}_") if len(grid.structures) > 1 else ""
        surface = Space(tuple(f"{prefix}vertex_{i}" for i in range(total)))
        if meshes:
            surface = _on_mesh(surface, structure, remaining.pop(0) if remaining else None)
        parts.append(surface if axis is None else surface.take(axis.vertex[own]))
    if remaining:
        raise InputError(f"The images have no surface for the mesh '{remaining[0].path}'. Drop it.")
    return replace(_joined(parts).take(grid.index), grid=grid)


def _voxels(voxels: np.ndarray, affine: np.ndarray) -> Space:
    position = np.full(voxels.max(axis=0) + 1, -1)
    position[tuple(voxels.T)] = np.arange(len(voxels))
    along = (np.moveaxis(position, axis, 0) for axis in range(3))
    pairs = np.concatenate([np.column_stack([p[:-1].ravel(), p[1:].ravel()]) for p in along])
    return Space(
        tuple(f"voxel_{i}_{j}_{k}" for i, j, k in voxels.tolist()),
        edges=pairs[(pairs >= 0).all(axis=1)],
        coords=nib.affines.apply_affine(affine, voxels),
    )


def _on_mesh(surface: Space, structure: str, mesh: Image | None) -> Space:
    if mesh is None:
        raise InputError("--coords needs a mesh for each hemisphere, as in lh.white+rh.white.")
    if mesh.points is None:
        raise InputError(f"'{mesh.path}' holds no vertex coordinates. Give a .surf.gii mesh.")
    if len(mesh.points) != len(surface):
        raise InputError(
            f"The mesh '{mesh.path}' has {count(len(mesh.points), 'point')}, but the images have "
            f"{len(surface):,} vertices. Give the mesh of their template."
        )
    if structure and (own := mesh.structures[0][0]) not in ("", structure):
        raise InputError(f"The mesh '{mesh.path}' is {own}, but the images are {structure}.")
    edges = None if mesh.triangles is None else _sides(mesh.triangles, mesh)
    return replace(surface, coords=np.asarray(mesh.points, dtype=float), edges=edges)


def _sides(triangles: np.ndarray, mesh: Image) -> np.ndarray:
    """(edges, 2) Each side of a mesh's triangles, once."""
    pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(int), axis=1)
    if ((pairs < 0) | (pairs >= mesh.shape[0])).any():
        raise InputError(f"The triangles of '{mesh.path}' name vertices that it lacks. Replace it.")
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _joined(parts: Sequence[Space]) -> Space:
    """The parts one after another. There is a graph, or coordinates, only if all have them."""
    starts = np.cumsum([0, *map(len, parts[:-1])])
    edges = [p.edges + start for p, start in zip(parts, starts, strict=True) if p.edges is not None]
    coords = [part.coords for part in parts if part.coords is not None]
    return Space(
        tuple(name for part in parts for name in part.names),
        edges=np.concatenate(edges) if len(edges) == len(parts) else None,
        coords=np.concatenate(coords) if len(coords) == len(parts) else None,
    )
