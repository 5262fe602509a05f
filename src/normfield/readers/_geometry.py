"""The regions' space: an atlas, or the user's own graph and coordinates."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield.atlas import atlas_space, identify, recognise
from normfield.readers._cells import label, recode
from normfield.readers._columns import bare, identity, matching
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table, load, numeric
from normfield.space import Space

_ENDS = (("a", "b"), ("source", "target"), ("from", "to"), ("region1", "region2"))
_LABELS = r"a|b|source|target|from|to|region\d?|name|label|unnamed0"


@dataclass(frozen=True)
class Geometry:
    """The user's files, if any.

    Attributes:
        links: The graph's columns ``a``, ``b`` and ``weight``, by region name.
        points: The coordinates file as it was read.
    """

    links: Table | None
    points: Table | None

    @classmethod
    def read(cls, recipe: Recipe) -> Self:
        """Read ``--graph`` and ``--coords``."""
        graph, points = (
            None if path is None else load(path, recipe, _holds_names)
            for path in (recipe.graph, recipe.coords)
        )
        for table in filter(None, (graph, points)):
            table.require_sound(matching(f"{_LABELS}|weights?|w", table.frame))
        return cls(graph and _links(graph), points)

    def names(self) -> set[str]:
        """All the text in the files, among which are the names of the regions."""
        frames = [t.frame.select_dtypes(exclude="number") for t in (self.links, self.points) if t]
        return {cell for frame in frames for column in frame for cell in frame[column].dropna()}

    def space(self, regions: Sequence[str], atlas: str | None, columns: Collection[str]) -> Space:
        """The regions' space. The user's files come before the atlas's edges and centroids.

        Args:
            columns: All the data's columns: the graph may name those that are not regions.
        """
        space = atlas_space(regions, atlas) if atlas else Space(tuple(regions))
        if self.links:
            edges, weights = _edges(self.links, regions, columns)
            space = replace(space, edges=edges, weights=weights)
        if self.points:
            space = replace(space, coords=_coordinates(self.points, regions))
        if space.edges is not None and len(regions) > 1:
            alone = np.setdiff1d(np.arange(len(regions)), space.edges)
            if len(alone):
                add_note(
                    f"The graph gives no neighbour to {count(len(alone), 'region')} "
                    f"({listing(regions[i] for i in alone)})."
                )
        return space


def choose_atlas(
    regions: Sequence[str], declared: Collection[str | None], given: str | None
) -> str | None:
    """The atlas asked for, or else the one that the files or the names show."""
    shown = recognise(regions)
    if shown == "dk" and "dkt" in declared:
        shown = "dkt"
    if (given, shown) == ("dk", "dkt"):
        add_note("The data look like DKT's, whose borders differ from Desikan-Killiany's.")
    places = [(r.hemisphere, r.structure, r.kind) for r in map(identify, regions) if r]
    if given is None and places and (shown is None or len(set(places)) < len(places)):
        strangers = [region for region in regions if not identify(region)]
        cause = (
            f"none has {listing(strangers)}" if strangers else "atlases are mixed or regions repeat"
        )
        add_note(f"No atlas is used, as {cause}. Narrow --regions, or give --graph.")
        return None
    return given or shown


def _holds_names(column: str) -> bool:
    return bool(re.fullmatch(_LABELS, bare(column)))


def _place(name: str) -> Hashable:
    """What names one location: in an atlas, whatever the measure."""
    region = identify(name)
    return (region.hemisphere, region.structure) if region else identity(name)


def _locator(regions: Sequence[str]) -> Callable[[str], int]:
    """A function from a name to its position among the regions, or -1."""
    known = {key(name): i for key in (_place, identity, str) for i, name in enumerate(regions)}
    for place, measures in Counter(map(_place, regions)).items():
        if measures > 1 and isinstance(place, tuple):  # The name must say which measure it means.
            del known[place]
    return lambda name: known.get(name, known.get(identity(name), known.get(_place(name), -1)))


def _links(table: Table) -> Table:
    """An edge list or a labelled matrix, as an edge list."""
    frame = table.frame
    for pair in _ENDS:
        ends = [column for end in pair for column in matching(end, frame)]
        if len(ends) == 2 and not _is_matrix(frame):
            given = matching("weights?|w", frame)
            weight = numeric(table, given[0]) if given else np.ones(len(frame))
            links = pd.DataFrame({"a": frame[ends[0]], "b": frame[ends[1]], "weight": weight})
            break
    else:
        links = _matrix_links(table)
    faulty = links.isna().any(axis=1) | ~links["weight"].between(0, np.inf, inclusive="left")
    if faulty.any():
        raise InputError(
            f"'{table.name}', line {links.index[faulty][0]}: an edge needs two regions and a "
            "weight of 0 or more."
        )
    return table.holding(links[links["weight"] > 0])


def _row_labels(frame: pd.DataFrame) -> str | None:
    """The column of a matrix whose cells name the other columns."""
    for column in frame if frame.shape[1] == len(frame) + 1 > 2 else ():
        rows = {identity(label(cell)) for cell in frame[column]}
        if rows == {identity(other) for other in frame if other != column}:
            return column
    return None


def _is_matrix(frame: pd.DataFrame) -> bool:
    return _row_labels(frame) is not None


def _matrix_links(table: Table) -> pd.DataFrame:
    frame = table.frame
    if (labels := _row_labels(frame)) is None:
        down, headings = {*frame.iloc[:, 0].dropna().map(label)}, {*frame.columns[1:]}
        problem = f"has the columns {listing(frame)}"
        if down & headings and down != headings:
            problem = f"names {named(down ^ headings)} only across or only down"
        raise InputError(
            f"'{table.name}' {problem}. A graph is an edge list with the header a,b[,weight], or a "
            "matrix with the same region names across and down."
        )
    across = {identity(column): column for column in frame if column != labels}
    names = np.array([across[identity(label(cell))] for cell in frame[labels]], dtype=object)
    matrix = np.nan_to_num(np.column_stack([numeric(table, name) for name in names]), posinf=np.inf)
    np.fill_diagonal(matrix, 0)
    one_way = (matrix != 0) & (matrix.T == 0)
    if one_way.any() and ((matrix != 0) & ~one_way).any():  # One triangle alone is fine.
        a, b = names[np.argwhere(one_way)[0]]
        raise InputError(
            f"'{table.name}' is not symmetric: it links '{a}' to '{b}' but not back. "
            "Fill both triangles alike, or only one."
        )
    i, j = np.nonzero(matrix)
    return pd.DataFrame({"a": names[i], "b": names[j], "weight": matrix[i, j]}, frame.index[i])


def _edges(
    table: Table, regions: Sequence[str], columns: Collection[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each pair of the regions that is linked, once, and the weights unless all are 1."""
    links, locate = table.frame, _locator(regions)
    outside = {name for name in {*links["a"], *links["b"]} if locate(name) < 0}
    in_data = _locator(list(columns))
    if unknown := sorted(name for name in outside if in_data(name) < 0 and not identify(name)):
        raise InputError(
            f"'{table.name}' names {listing(unknown)}, which the data lack. "
            f"{suggestion(unknown[0], regions)}"
        )
    if outside:
        add_note(f"'{table.name}': edges to {named(outside)} are unused, as those are not regions.")
    ends = np.sort([recode(links[end], locate, float) for end in "ab"], axis=0).astype(int)
    if (loops := (ends[0] == ends[1]) & (ends[0] >= 0)).any():
        add_note(f"'{table.name}': {named(links['a'][loops])} cannot be its own neighbour.")
    inside = (ends[0] >= 0) & ~loops
    weight = links["weight"][inside].groupby([ends[0][inside], ends[1][inside]]).agg(["min", "max"])
    if (clash := ~np.isclose(weight["min"], weight["max"])).any():
        a, b = (regions[i] for i in weight.index[clash][0])
        raise InputError(f"'{table.name}' gives '{a}' and '{b}' two weights. Keep one.")
    edges = np.array(weight.index.tolist(), dtype=int).reshape(-1, 2)
    return edges, None if (weight["max"] == 1).all() else weight["max"].to_numpy()


def _coordinates(table: Table, regions: Sequence[str]) -> np.ndarray:
    """(regions, 1 to 3) Each region's x, y and z."""
    axes = [column for axis in "xyz" for column in matching(axis, table.frame)]
    if not axes:
        raise InputError(
            f"'{table.name}' has the columns {listing(table.frame)}. "
            "Coordinates need the header region,x[,y[,z]]."
        )
    points = np.column_stack([numeric(table, axis) for axis in axes])
    position = _whose_rows(table, [c for c in table.frame if c not in axes], regions)
    coords = np.full((len(regions), len(axes)), np.nan)
    used = position >= 0
    coords[position[used]] = points[used]
    if (absent := ~np.isfinite(coords).all(axis=1)).any():
        raise InputError(
            f"'{table.name}' has no coordinates for {listing(np.array(regions)[absent])}. It needs "
            "a column 'region' with the data's column names; or narrow --regions."
        )
    if (twice := (coords[position[used]] != points[used]).any(axis=1)).any():
        names = named(regions[i] for i in position[used][twice])
        raise InputError(f"'{table.name}' gives {names} two positions. Keep one.")
    return coords


def _whose_rows(table: Table, columns: list[str], regions: Sequence[str]) -> np.ndarray:
    """Each row's region, or -1: by name, or else by the number in the name, as 7 for ``l7``."""
    locate = _locator(regions)
    numbers = [re.findall(r"\d+", region) for region in regions]
    numbered = {str(int(digits[-1])): i for i, digits in enumerate(numbers) if digits}
    ways = [locate] + [lambda cell: numbered.get(cell, -1)] * (len(numbered) == len(regions))
    best, covered, by_number = np.full(len(table.frame), -1), 0, None
    for way in ways:
        for column in sorted(columns):
            position = np.array([way(label(cell)) for cell in table.frame[column]])
            if (matched := len(set(position) - {-1})) > covered:
                best, covered = position, matched
                by_number = None if way is locate else column
    if by_number:
        add_note(
            f"'{table.name}': '{by_number}' was matched to the number in each region's name, as "
            f"{label(table.frame[by_number].iloc[best.argmax()])} to '{regions[best.max()]}'."
        )
    return best
