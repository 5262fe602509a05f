"""What every format is decoded to: a header and columns of cells."""

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa

from normfield._errors import InputError
from normfield.readers import _cells
from normfield.readers._notes import add_note


@dataclass(frozen=True)
class Cells:
    """A table before its cells are understood.

    Attributes:
        lines: (rows,) Where each row stands in the file, from 1.
        delimiter: What separated the cells of a text file.
        hand_written: Whether the format lets people comment rows out.
        faults: By a column's position, the error to raise if it turns out to be used.
    """

    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    delimiter: str = ""
    hand_written: bool = False
    faults: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Outline:
    """What can be known of a large table without reading it.

    Attributes:
        first_cells: The first cell of each of about the ``FIRST`` rows.
    """

    FIRST: ClassVar[int] = 100

    header: list[str]
    first_cells: list[str]
    rows: int


def from_frame(frame: pd.DataFrame) -> Cells:
    """The cells of a data frame. An index that holds names or text is a column too."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    named = [
        (level.name or "", level.to_series())
        for level in levels
        if level.name not in frame.columns
        and (level.name is not None or not pd.api.types.is_numeric_dtype(level))
    ]
    named += list(frame.items())
    return Cells(
        header=[_cells.clean(_text(name)) for name, _ in named],
        columns=[pa.chunked_array([_as_arrow(column)]) for _, column in named],
        lines=np.arange(len(frame)) + 1,
    )


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f":
        return pa.array(column.to_numpy(float, na_value=np.nan), from_pandas=True)
    if column.dtype.kind in "iu" and not isinstance(column.dtype, pd.SparseDtype):
        return pa.array(column)
    try:
        return pa.array(_cells.recode(column, _text), pa.string())
    except (TypeError, NotImplementedError):  # Cells such as lists cannot be told apart by hash.
        return pa.array([None if cell is None else _text(cell) for cell in column], pa.string())


def _text(cell: Any) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else _cells.label(cell)
    return text if text.isascii() else text.encode(errors="replace").decode()


def header_row(rows: list[list[str]], source: object) -> int:
    """The first row that is about as full as the table: those above it are titles."""
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        raise InputError(f"'{source}' is empty. It needs a header and a row for each visit.")
    typical = np.median([cells for cells in filled if cells > 1] or [1])
    full = [i for i, cells in enumerate(filled) if cells > typical / 2]
    # A comment may be as wide as a narrow table; but NumPy writes the header itself as one.
    top = next((i for i in full if not rows[i][0].startswith("#")), full[0])
    if top > full[0] and len(rows[top - 1]) == len(rows[top]) and _has_number(rows[top]):
        top -= 1
    if titles := [" ".join(filter(None, row)) for row in rows[:top] if any(row)]:
        add_note(f"'{source}': the text above the header ('{titles[0][:40]}') was skipped.")
    return top


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row)
