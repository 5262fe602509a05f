"""Locations: their names, neighbour graph, coordinates and place in an image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

__all__ = ["Space"]


@dataclass(frozen=True, eq=False)
class Grid:
    """Where locations lie in an image.

    Attributes:
        shape: The volume's three dimensions, or ``(vertices,)`` for a surface.
        index: (locations,) Each location's position in the image, flattened in C order.
        affine: (4, 4) Voxel indices to millimetres; None for a surface.
        form: The format in which maps are written: ``nifti``, ``gifti``, ``mgh`` or ``cifti``.
            If empty, it is NIfTI for a volume and GIFTI for a surface.
        structures: The name and size of each part of a surface image, in order, as in
            ``(("CortexLeft", 10242), ("CortexRight", 10242))``. An unknown name is empty.
        header: For CIFTI, the XML that gives each position its vertex or voxel.
    """

    shape: tuple[int, ...]
    index: np.ndarray
    affine: np.ndarray | None = None
    form: str = ""
    structures: tuple[tuple[str, int], ...] = ()
    header: str = field(default="", repr=False)


@dataclass(frozen=True, eq=False)
class Space:
    """The locations at which a cohort is measured.

    Attributes:
        names: One name a location: the user's column names.
        edges: (edges, 2) Positions of neighbouring locations, each pair once; None if no
            graph is known.
        weights: (edges,) Positive edge weights; None means 1.
        coords: (locations, 1 to 3) Coordinates, if known.
        atlas: The atlas that the names belong to, if any.
        grid: Where the locations lie in an image, if they are voxels or vertices.
    """

    names: tuple[str, ...]
    edges: np.ndarray | None = field(default=None, repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)
    coords: np.ndarray | None = field(default=None, repr=False)
    atlas: str | None = None
    grid: Grid | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.names)

    def adjacency(self) -> np.ndarray:
        """The dense, symmetric weight matrix W. For regions, not for voxels."""
        matrix = np.zeros((len(self), len(self)))
        if self.edges is not None:
            a, b = self.edges.T
            matrix[a, b] = matrix[b, a] = 1.0 if self.weights is None else self.weights
        return matrix

    def take(self, positions: Sequence[int] | np.ndarray) -> "Space":
        """The locations at ``positions``, in that order, with the edges between them."""
        kept = np.asarray(positions, dtype=int)
        edges, weights = self.edges, self.weights
        if edges is not None:
            renumbered = np.full(len(self), -1)
            renumbered[kept] = np.arange(len(kept))
            inside = (renumbered[edges] >= 0).all(axis=1)
            edges = renumbered[edges[inside]]
            weights = None if weights is None else weights[inside]
        return replace(
            self,
            names=tuple(self.names[i] for i in kept),
            edges=edges,
            weights=weights,
            coords=None if self.coords is None else self.coords[kept],
            grid=None if self.grid is None else replace(self.grid, index=self.grid.index[kept]),
        )
