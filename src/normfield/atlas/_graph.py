"""The neighbour graph and coordinates of a set of atlas regions."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from normfield._errors import InputError, listing
from normfield.atlas._names import Region, identify
from normfield.atlas._tables import Place, centroids, neighbours
from normfield.space import Space

ATLASES = {
    "dk": "Desikan-Killiany",
    "dkt": "Desikan-Killiany-Tourville",
    "destrieux": "Destrieux",
    "aseg": "subcortical",
}


def _home(region: Region, atlas: str) -> str:
    """The table that holds a region. Subcortical structures go with every cortical atlas."""
    return "aseg" if region.atlas == "aseg" else atlas


def belongs(column: str, atlas: str) -> bool:
    """Whether a column names a region of the atlas, or a subcortical structure."""
    region = identify(column)
    if region is None:
        return False
    return (region.hemisphere, region.structure) in centroids(_home(region, atlas))


def atlas_space(columns: Sequence[str], atlas: str) -> Space:
    """Any subset of an atlas, with centroids, and edges between neighbours and homologues.

    With several measures, each measure has the atlas's edges, and the measures of one region are
    joined to each other. Neighbours that share no measure, such as a subcortical volume and the
    thickness of the cortex beside it, are joined across measures.
    """
    if strangers := [column for column in columns if not belongs(column, atlas)]:
        raise InputError(
            f"{listing(strangers)}: not in the {ATLASES[atlas]} atlas. Narrow --regions, choose "
            "another --atlas, or give your own neighbours with --graph."
        )
    regions = [region for region in map(identify, columns) if region]
    columns_at: dict[Place, dict[str, int]] = defaultdict(dict)
    for i, region in enumerate(regions):
        first = columns_at[region.hemisphere, region.structure].setdefault(region.kind, i)
        if first != i:
            raise InputError(
                f"'{columns[first]}' and '{columns[i]}' measure the same region. "
                "Choose one with --regions or --measure."
            )
    homologues = [(("lh", name), ("rh", name)) for side, name in columns_at if side == "lh"]
    links = [pair for own in columns_at.values() for pair in combinations(own.values(), 2)]
    for a, b in [*neighbours(atlas), *neighbours("aseg"), *homologues]:
        first_end, second_end = columns_at.get(a, {}), columns_at.get(b, {})
        alike = [(i, second_end[kind]) for kind, i in first_end.items() if kind in second_end]
        links += alike or product(first_end.values(), second_end.values())
    pairs = {tuple(sorted(link)) for link in links}
    coords = [centroids(_home(r, atlas))[r.hemisphere, r.structure] for r in regions]
    return Space(
        names=tuple(columns),
        edges=np.array(sorted(pairs), dtype=int).reshape(-1, 2),
        coords=np.array(coords),
        atlas=atlas,
    )


def recognise(columns: Sequence[str]) -> str | None:
    """The atlas that holds every column, if one does.

    The names are DKT's only if each hemisphere present has exactly its 31 regions.
    """
    regions = [identify(column) for column in columns]
    places = {(r.hemisphere, r.structure) for r in regions if r and r.atlas != "aseg"}
    cortex = {region.atlas for region in regions if region} - {"aseg"}
    if None in regions or len(cortex) > 1:
        return None
    sides = {hemisphere for hemisphere, _ in places}
    if places and places == {place for place in centroids("dkt") if place[0] in sides}:
        return "dkt"
    return next(iter(cortex), "aseg")


def in_atlas_order(columns: Sequence[str]) -> list[str]:
    """Atlas regions in FreeSurfer's order, then the other columns as they came."""
    places = [place for atlas in ATLASES for place in centroids(atlas)]
    rank = {place: i for i, place in reversed(list(enumerate(places)))}

    def position(column: str) -> int:
        region = identify(column)
        return rank[region.hemisphere, region.structure] if region else len(places)

    return sorted(columns, key=position)
