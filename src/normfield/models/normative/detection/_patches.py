"""The connected patches of a graph in which an abnormality is sought, and their prior."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Array
from normfield.space import Space

_LARGEST = 8  # the largest size at which every connected set may be listed
_GROWTH = 0.7  # the prior mass of a size, over that of the size below
_MOST_DENSE = 200  # regions; with 1,000, sparse membership halves the time of a fit


class Patches(NamedTuple):
    """(patches, regions) 0/1 membership, dense or sparse, and (patches,) prior probabilities."""

    members: Array
    prior: np.ndarray


@lru_cache(maxsize=4)
def _patches(regions: int, edges: tuple[tuple[int, int], ...], per_region: int) -> Patches:
    neighbours: list[set[int]] = [set() for _ in range(regions)]
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)

    def around(patch: frozenset[int]) -> frozenset[int]:
        return patch.union(*(neighbours[region] for region in patch))

    level = {frozenset([region]) for region in range(regions)}
    listed = set(level)
    for _ in range(_LARGEST - 1):
        level = {patch | {region} for patch in level for region in around(patch) - patch}
        if len(level) > per_region * regions:
            break
        listed |= level
    listed |= {around(patch) for patch in listed if len(patch) <= 2}
    listed |= {around(around(frozenset([region]))) for region in range(regions)}
    ordered = sorted(map(sorted, listed))
    sizes = np.array(list(map(len, ordered)))
    prior = _GROWTH ** np.minimum(sizes, 4 * _LARGEST) / np.bincount(sizes)[sizes]
    cells = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(ordered)
    return Patches(_indicators(cells, (len(sizes), regions)), prior / prior.sum())


def _indicators(cells: tuple[np.ndarray, np.ndarray], shape: tuple[int, int]) -> Array:
    if shape[1] > _MOST_DENSE:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(cells[0])), cells), shape)
    dense = np.zeros(shape)
    dense[cells] = 1
    return dense


def patches_of(space: Space, per_region: int = 12) -> Patches:
    """Every small connected set, and the neighbourhoods of each region and each edge.

    A size is listed in full while it has at most ``per_region`` sets for each region.
    Sizes have a geometric prior, and each size's mass is shared equally by its patches.
    """
    edges = () if space.edges is None else tuple(map(tuple, space.edges.tolist()))
    return _patches(len(space), edges, per_region)
