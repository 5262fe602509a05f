"""Cortical surfaces seen from outside and from the midline, as pixels that each show one vertex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_FEWEST = 300  # vertices
_NEAREST = 32  # vertices about a pixel, of which it shows the nearest to the viewer
_MEDIAL = 0.7  # the share of a hemisphere that its medial view may show, lest a gap be seen through


class View(NamedTuple):
    """(pixels, 2) centres about the view's middle in pixels, and (pixels,) the vertex of each."""

    heading: str
    centres: np.ndarray
    owners: np.ndarray


def hemisphere_views(names: Sequence[str], coords: np.ndarray, most: int) -> list[list[View]]:
    """The lateral and the medial view of each hemisphere, with at most so many pixels in all.

    There are none unless the names are those of vertices. In ``coords``, x runs to the right, y
    to the front and z to the top.
    """
    prefixes = np.array([name.partition("vertex_")[0] for name in names])
    sides = {"lh_": "left", "rh_": "right", "": "left" if coords[:, 0].mean() <= 0 else "right"}
    members = {key: np.flatnonzero(prefixes == key) for key in sides}
    members = {key: own for key, own in members.items() if len(own) >= _FEWEST}
    if not members:
        return []
    area = sum(np.ptp(coords[own, 1:], axis=0).prod() for own in members.values())
    pixel = np.sqrt(2 * area / most)
    return [
        [_view(coords, own, pixel, sides[key], named=bool(key), medial=m) for m in (False, True)]
        for key, own in members.items()
    ]


def _view(
    coords: np.ndarray, own: np.ndarray, pixel: float, side: str, *, named: bool, medial: bool
) -> View:
    towards = 1 if (side == "right") != medial else -1  # the viewer, along x
    depth, plane = towards * coords[own, 0], coords[own, 1:] * [towards, 1] / pixel
    plane -= (plane.min(axis=0) + plane.max(axis=0)) / 2
    space = np.column_stack([plane, depth / pixel])
    spacing = np.quantile(KDTree(space).query(space[:: len(own) // 2000 + 1], k=2)[0][:, 1], 0.9)
    axes = (np.arange(-reach, reach) + 0.5 for reach in np.floor(plane.max(axis=0) + 0.5))
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    shown = np.flatnonzero(depth >= np.quantile(depth, (1 - _MEDIAL) * medial))
    distance, near = KDTree(plane[shown]).query(centres, _NEAREST, distance_upper_bound=spacing)
    front = np.append(space[shown, 2], 0)[near] - 3 * distance
    seen = np.isfinite(distance[:, 0])
    owners = own[shown[near[seen, front[seen].argmax(axis=1)]]]
    heading = ("medial" if medial else "lateral") if named else f"from {'+-'[towards < 0]}x"
    return View(f"{side}, {heading}" if named else heading, centres[seen], owners)
