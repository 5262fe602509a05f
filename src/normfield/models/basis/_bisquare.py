"""Local bisquare functions on nested grids (Cressie and Johannesson): the paper's equation 6.

    phi(x) = (1 - (|x - c| / r)^2)^2 within the radius r of the centre c, and 0 beyond

At each level the centres lie on a grid whose spacing is r / 1.5.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_REACH = 1.5  # A function's radius, in grid spacings.
_LEVELS = np.array([1.0, 2.0, 3.0])  # The paper's radii are 6, 12 and 18 mm.
_MOST_FUNCTIONS = 700  # Functions in a default basis: about the paper's 681.
_SAMPLE = 20_000  # Locations enough to count them by.


def bisquare(coords: np.ndarray, centres: np.ndarray, radius: float) -> np.ndarray:
    """(locations, centres) (1 - (d / r)^2)^2 within the radius r, and 0 beyond."""
    values = cdist(coords / radius, centres / radius, "sqeuclidean")
    values -= 1  # In place, as a whole brain's basis takes a gigabyte.
    return np.square(np.minimum(values, 0, out=values), out=values)


def tile(coords: np.ndarray, radius: float) -> np.ndarray:
    """(centres, dimensions) The grid's nodes that lie on the locations, and so many more as
    bring every location within one spacing of a node."""
    spacing, origin = radius / _REACH, coords[np.argmin(cdist(coords, [coords.mean(axis=0)]))]
    position = (coords - origin) / spacing
    node = np.round(position)
    chosen = np.linalg.norm(position - node, axis=1) <= 0.25
    chosen |= KDTree(np.unique(node[chosen], axis=0)).query(position)[0] > 1
    return origin + spacing * np.unique(node[chosen], axis=0)


def default_radii(coords: np.ndarray) -> tuple[float, ...]:
    """The finest three levels that give few enough functions, and half as many as locations."""
    sample = np.random.default_rng(0).permutation(len(coords))[:_SAMPLE]
    coords = np.unique(coords[sample], axis=0)
    most = min(_MOST_FUNCTIONS, len(coords) // 2)
    radius = _REACH * 2 * np.linalg.norm(np.ptp(coords, axis=0))
    while sum(len(tile(coords, r)) for r in radius / 1.1 * _LEVELS) <= most:
        radius /= 1.1
    return tuple((radius * _LEVELS).tolist())
