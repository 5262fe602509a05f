"""FreeSurfer's other ways to write a table: transposed, or with bare region names."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from normfield._errors import InputError
from normfield.atlas import identify, measure_of
from normfield.readers import _cells, _limits
from normfield.readers._columns import SUBJECT_NAMES, first_matching, is_scan_name
from normfield.readers._notes import add_note, named
from normfield.readers.formats import Cells

_CORNER = re.compile(r"([lr]h)[._](aparc.*)[._]([a-z]+)", re.IGNORECASE)
_NOT_SCANS = (
    *SUBJECT_NAMES[:-1],
    r"age|sex|values?|measure(ment)?|metric|hemi(sphere)?|side|thickness|area|volume",
)
_NUMBERED_REGION = re.compile(r"(roi|region|parcel)[-_. ]?\d+|\d+networks_.*", re.IGNORECASE)
_HEMISPHERE_TOTALS = ("MeanThickness", "WhiteSurfArea")


def upright(cells: Cells, source: str) -> Cells:
    """A table that has a row a region and a column a scan, turned round; any other as it is."""
    labels = _column_of_regions(cells)
    if labels is None:
        return cells
    for fault in cells.faults.values():  # Every scan is used.
        raise InputError(fault)
    add_note(f"'{source}' has a row for each region and a column for each scan, so it was turned.")
    corner = cells.header[labels]
    corner = corner if first_matching(SUBJECT_NAMES, [corner]) else "subject"
    scans = [i for i, name in enumerate(cells.header) if i != labels and name]
    if remarks := [i for i in scans if _holds_only_words(cells.columns[i])]:
        add_note(f"'{source}': left out {named(cells.header[i] for i in remarks)}, all words.")
        scans = [i for i in scans if i not in remarks] or scans
    columns = [cells.columns[i].cast(pa.string()).to_pylist() for i in scans]
    rows = [[cells.header[i] for i in scans], *zip(*columns, strict=True)]
    return Cells(
        header=[corner, *(name or "" for name in _cells.texts(cells.columns[labels]))],
        columns=[pa.chunked_array([row], pa.string()) for row in rows],
        lines=np.array(scans) + 1,
        delimiter=cells.delimiter,
    )


def _column_of_regions(cells: Cells) -> int | None:
    """The column that names each region once, if the other headings can be those of scans."""
    header = cells.header
    if len(cells.lines) > _limits.REGIONS or any(map(identify, header[:1000])):
        return None
    corners = (i for i, name in enumerate(header) if _CORNER.fullmatch(name))
    for position in dict.fromkeys([*corners, 0, 1, len(header) - 1] * (len(header) > 1)):
        others = [name for i, name in enumerate(header) if i != position and name]
        if cells.columns[position].type != pa.string() or first_matching(_NOT_SCANS, others):
            continue
        names = [name for name in _cells.texts(cells.columns[position]) if name]
        if not others or len(set(names)) < len(names) or all(map(_is_number, names)):
            continue
        regions = sum(bool(identify(name) or identify(f"lh_{name}")) for name in names)
        if not first_matching(SUBJECT_NAMES[:-1], [header[position]]):  # An id may end in _CT.
            alike = (measure_of(name) or _NUMBERED_REGION.fullmatch(name) for name in names)
            regions = max(regions, sum(map(bool, alike)))
        if regions > len(names) / 3 or (len(others) > 1 and all(map(is_scan_name, others))):
            return position
    return None


def _holds_only_words(column: pa.ChunkedArray) -> bool:
    """Whether a column is of remarks or descriptions, and so no scan."""
    if column.type != pa.string():
        return False
    cells = [cell for cell in _cells.texts(column) if cell]
    return bool(cells) and not any(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return _cells.number(cell) is not None


def with_full_names(cells: Cells, kept: Collection[str]) -> Cells:
    """Give bare region names the hemisphere and measure of the corner, ``lh.aparc.thickness``.

    Args:
        kept: Names by which the user or a model asks for columns. A table that has one is left.
    """
    corner = next(filter(_CORNER.fullmatch, cells.header), None)
    if corner is None or set(kept) & set(cells.header):
        return cells
    return replace(cells, header=_in_full(corner, cells.header))


def _in_full(corner: str, names: list[str]) -> list[str]:
    if not (parts := _CORNER.fullmatch(corner)):
        return names
    full = {name: f"{parts[1].lower()}_{name}_{parts[3].lower()}" for name in names}

    def is_bare(name: str) -> bool:
        region = None if identify(name) else identify(full[name])
        return name in _HEMISPHERE_TOTALS or (region is not None and not region.affix)

    return [full[name] if is_bare(name) else name for name in names]
