"""FreeSurfer's other ways to write a table: transposed, or with bare region names."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from normfield._errors import InputError
from normfield.atlas import identify, measure_of
from normfield.readers import _cells, _limits
from normfield.readers._columns import SUBJECT_NAMES, first_matching, matching
from normfield.readers._notes import add_note
from normfield.readers.formats import Cells

_CORNER = re.compile(r"([lr]h)[._](aparc.*)[._]([a-z]+)", re.IGNORECASE)
_BIDS_ID = re.compile(r"sub(j|ject)?[-_]?\d|sub-", re.IGNORECASE)
_OF_LONG_TABLES = r"values?|measure(ment)?|metric|hemi(sphere)?|side|thickness|area|volume"
_HEMISPHERE_TOTALS = ("MeanThickness", "WhiteSurfArea")


def upright(cells: Cells, source: str) -> Cells:
    """A table that has a row a region and a column a scan, turned round; any other as it is."""
    if not _is_transposed(cells):
        return cells
    for fault in cells.faults.values():  # Every scan is used.
        raise InputError(fault)
    _limits.check_table(len(cells.header), len(cells.lines), source)
    add_note(f"'{source}' has a row for each region and a column for each scan, so it was turned.")
    names, *scans = (column.cast(pa.string()).to_pylist() for column in cells.columns)
    corner = cells.header[0] if first_matching(SUBJECT_NAMES, cells.header[:1]) else "subject"
    rows = [cells.header[1:], *zip(*scans, strict=True)]
    header = [corner, *(_cells.clean(name or "") for name in names)]
    return Cells(
        header=header,
        columns=[pa.chunked_array([row], pa.string()) for row in rows],
        lines=np.arange(len(scans)) + 2,
        delimiter=cells.delimiter,
    )


def _is_transposed(cells: Cells) -> bool:
    """Whether the first column names each region once, and no heading is that of a region."""
    others = cells.header[1:]
    if not others or cells.columns[0].type != pa.string() or len(cells.lines) > _limits.REGIONS:
        return False
    if first_matching(SUBJECT_NAMES[:-1], others) or matching(_OF_LONG_TABLES, others):
        return False
    names = [_cells.clean(name) for name in cells.columns[0].drop_null().to_pylist()]
    if len(set(names)) < len(names) or any(map(identify, others[:1000])):
        return False
    spelt = _in_full(cells.header[0], names)
    regions = sum(bool(identify(name) or measure_of(name)) for name in spelt)
    scans = sum(bool(_BIDS_ID.match(heading)) for heading in others)
    return regions > len(names) / 3 or scans == len(others) > 1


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
