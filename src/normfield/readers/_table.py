"""The one place that decodes a table: delimited text, xlsx, Parquet or a DataFrame."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from normfield._errors import InputError, listing, suggestion
from normfield.readers import _cells, _limits
from normfield.readers._columns import holds_labels
from normfield.readers._delimited import Cells, header_row, read_delimited
from normfield.readers._recipe import Recipe

Source: TypeAlias = str | Path | pd.DataFrame


@dataclass(frozen=True)
class Table:
    """A decoded table.

    Attributes:
        name: What messages call it.
        frame: Numbers are floats and all else is text. The index holds the file's line numbers.
        regions: The columns that the layout itself shows to be regions.
        atlas: The atlas that the file names, if it does.
    """

    name: str
    frame: pd.DataFrame
    regions: tuple[str, ...] = ()
    atlas: str | None = None
    folder: Path = field(default_factory=Path)

    def holding(self, frame: pd.DataFrame) -> "Table":
        """The same source, with other contents."""
        return replace(self, frame=frame)


def load(
    source: Source, recipe: Recipe, notes: list[str], is_text: Callable[[str], bool] | None = None
) -> Table:
    """Decode one source. Columns for which ``is_text`` holds keep their spelling, as in 007."""
    if isinstance(source, pd.DataFrame):
        name, folder, cells = "the DataFrame", Path(), _from_frame(source)
    else:
        name, folder, cells = str(source), Path(source).parent, _open(str(source), recipe, notes)
    _limits.check(len(cells.lines) * len(cells.header), _limits.TABLE_CELLS, "cells", f"'{name}'")
    is_text = is_text or (lambda column: holds_labels(column, recipe))
    cells = _without_repeated_headers(cells)
    decimal = _decimal_mark(cells, recipe.decimal, name)
    columns: dict[str, Any] = {}
    for position, heading in enumerate(cells.header):
        unnamed = not heading or re.fullmatch(r"Unnamed: \d+", heading)
        heading = f"Unnamed: {position}" if unnamed else " ".join(heading.lstrip("#").split())
        # Taking each column out of the list frees its strings as soon as they are numbers.
        column = _understand(cells.columns.pop(0), is_text(heading), decimal)
        if unnamed and pd.isna(column).all():
            continue
        if heading in columns and not pd.Series(column).equals(pd.Series(columns[heading])):
            raise InputError(f"'{name}' has two different columns named '{heading}'. Rename one.")
        columns[heading] = column
    frame = pd.DataFrame(columns, index=cells.lines)
    if not (filled := frame.notna().any(axis=1)).all():
        frame = frame[filled]
    if frame.empty:
        raise InputError(f"'{name}' has a header but no rows.")
    return Table(name, frame, folder=folder)


def numeric(table: Table, column: str, fix: str = "Correct it, or leave it empty.") -> np.ndarray:
    """A column that must hold numbers; the first cell that does not is named."""
    cells = table.frame[column]
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float)
    present = cells.dropna().map(_cells.label)
    parsed = _cells.numbers(pa.chunked_array([_strings(cells)]), ".")
    if parsed is not None:
        return parsed
    strays = present[[_cells.number(cell) is None for cell in present]]
    problem = "is not a number"
    if strays.empty:
        strays = present[present.str.contains(",")]
        problem = "has a decimal comma, but other cells have points"
    raise InputError(
        f"'{table.name}', line {strays.index[0]}, column '{column}': "
        f"'{strays.iloc[0]}' {problem}. {fix}"
    )


def _open(source: str, recipe: Recipe, notes: list[str]) -> Cells:
    """Choose the decoder by the file's first bytes, since suffixes are often wrong."""
    path, sheet = Path(source).expanduser(), None
    if not path.exists() and "#" in source:
        book, _, sheet = source.rpartition("#")
        path = Path(book).expanduser()
    if path.exists() and not path.is_file():
        raise InputError(f"'{source}' is a folder or a pipe. Give the table as a file.")
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            return _from_parquet(path)
        if magic == b"PK\x03\x04":
            return _from_workbook(path, sheet, notes)
        return read_delimited(path, recipe.encoding, notes)
    except FileNotFoundError:
        raise InputError(f"'{source}' does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"'{source}' cannot be read: {error.strerror or error}.") from None


def _from_parquet(path: Path) -> Cells:
    import pyarrow.parquet

    try:
        shape = pyarrow.parquet.read_metadata(path)
        _limits.check(shape.num_rows * shape.num_columns, _limits.TABLE_CELLS, "cells", f"'{path}'")
        return _from_frame(pd.read_parquet(path))
    except pa.ArrowException:
        raise InputError(f"'{path}' is a damaged Parquet file. Copy it again.") from None


def _from_frame(frame: pd.DataFrame) -> Cells:
    """An index that holds names or text is a column too."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    named = [
        (level.name or "", level.to_series())
        for level in levels
        if level.name not in frame.columns
        and (level.name is not None or not pd.api.types.is_numeric_dtype(level))
    ]
    named += list(frame.items())
    return Cells(
        header=[_cells.clean(str(name)) for name, _ in named],
        columns=[pa.chunked_array([_typed(column)]) for _, column in named],
        lines=np.arange(len(frame)) + 1,
    )


def _typed(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f":
        return pa.array(column.to_numpy(float, na_value=np.nan), from_pandas=True)
    if column.dtype.kind in "iu":
        return pa.array(column)
    return _strings(column)


def _strings(column: Any) -> pa.Array:
    return pa.array(_cells.recode(column, _cells.label), pa.string())


def _from_workbook(path: Path, sheet: str | None, notes: list[str]) -> Cells:
    """The named sheet, or else the fullest."""
    sheets = dict(_sheets(path))
    if sheet is not None and sheet not in sheets:
        raise InputError(f"'{path}' has no sheet '{sheet}'. {suggestion(sheet, sheets)}")
    sizes = {name: sum(c is not None for row in rows for c in row) for name, rows in sheets.items()}
    if sheet is None:
        sheet = max(sizes, key=sizes.__getitem__)
        if others := [name for name, size in sizes.items() if size and name != sheet]:
            notes.append(
                f"'{path}': read the sheet '{sheet}', not {listing(others)}. "
                f"To choose, write '{path.name}#{others[0]}'."
            )
    width = max(map(len, sheets[sheet]), default=0)
    grid = pd.DataFrame([[*r, *[None] * (width - len(r))] for r in sheets[sheet]], dtype=object)
    first = grid.head(100).map(lambda cell: "" if pd.isna(cell) else _cells.label(cell).strip())
    top = header_row(first.to_numpy().tolist(), path, notes)
    body = _from_frame(grid.iloc[top + 1 :].infer_objects().set_axis(first.iloc[top], axis=1))
    return replace(body, lines=body.lines + top + 1)


def _sheets(path: Path) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some writers declare the wrong size.
                yield sheet.title, list(sheet.iter_rows(values_only=True))
    except (BadZipFile, KeyError, ValueError, SyntaxError):
        raise InputError(
            f"'{path}' is damaged, or not an xlsx workbook. Save it again as xlsx or CSV."
        ) from None


def _without_repeated_headers(cells: Cells) -> Cells:
    """Files that were appended to one another repeat their header."""
    last = list(zip(cells.header, cells.columns, strict=True))[-3:]
    if len(last) < 3 or not all(name and column.type == pa.string() for name, column in last):
        return cells
    same = [pc.equal(column, name).fill_null(False).to_numpy() for name, column in last]
    kept = ~np.all(same, axis=0)
    if kept.all():
        return cells
    return replace(cells, columns=[c.filter(kept) for c in cells.columns], lines=cells.lines[kept])


def _decimal_mark(cells: Cells, given: str | None, name: str) -> str:
    """The table's decimal mark, from what its first rows prove."""
    rows = max(20, 20_000 // max(1, len(cells.columns)))
    sample = {
        cell: (heading, line)
        for heading, column in zip(cells.header, cells.columns, strict=True)
        if column.type == pa.string()
        for cell, line in zip(column.slice(0, rows).to_pylist(), cells.lines, strict=False)
        if cell
    }
    commas = [cell for cell in sample if "," in cell]
    if not commas:
        return "."
    # A lone "1,2" in a column of remarks must not turn every 2.354 into thousands.
    proofs = {mark: sum(_cells.marks_shown([cell]) == {mark} for cell in sample) for mark in ".,"}
    points = sum("." in cell and _cells.number(cell) is not None for cell in sample)
    if proofs[","] > proofs["."] and len(commas) > points / 10:
        return ","
    doubts = [cell for cell in commas if _cells.doubtful(cell)]
    if not doubts or (proofs["."] and given is None and cells.delimiter != ";"):
        return "."
    if given or cells.delimiter == ";":
        return "." if proofs["."] > len(doubts) else given or ","
    heading, line = sample[doubts[0]]
    raise InputError(
        f"'{name}', line {line}, column '{heading}': the comma in '{doubts[0]}' may mark decimals "
        "or thousands. Give --decimal , for decimals or --decimal . for thousands."
    )


def _understand(column: pa.ChunkedArray, is_text: bool, decimal: str) -> np.ndarray:
    """Floats if every cell is a number or missing, else text."""
    if column.type != pa.string():
        if is_text:
            return _cells.recode(pd.Series(column.to_pylist(), dtype=object), _cells.label)
        return column.to_numpy().astype(float, copy=False)
    values = None if is_text else _cells.numbers(column, decimal)
    return _cells.texts(column) if values is None else values
