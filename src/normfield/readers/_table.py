"""From a file's cells to a table of numbers and text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from normfield._errors import InputError, count, listing
from normfield.readers import _cells
from normfield.readers._columns import holds_labels, is_age
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers.formats import Cells, decode

Source: TypeAlias = str | Path | pd.DataFrame

_CAPPED_AGE = (
    r"(?i)^\s*(?:(?:>=?|\x{2265}|over|above)\s*(\d+(?:[.,]\d+)?)"
    r"|(\d+(?:[.,]\d+)?)\s*(?:\+|plus|(?:or|and) (?:older|over|above)))\s*$"
)


@dataclass(frozen=True)
class Table:
    """A decoded table.

    Attributes:
        name: What messages call it.
        frame: Numbers are floats and all else is text. The index holds the file's line numbers.
        regions: The columns that the layout itself shows to be regions.
        atlas: The atlas that the file names, if it does.
        folder: Where the file lies.
        faults: The columns that cannot be trusted, each with the error to raise if it is used.
    """

    name: str
    frame: pd.DataFrame
    regions: tuple[str, ...] = ()
    atlas: str | None = None
    folder: Path = field(default_factory=Path)
    faults: dict[str, str] = field(default_factory=dict)

    def holding(self, frame: pd.DataFrame) -> "Table":
        """The same source, with other contents."""
        return replace(self, frame=frame)

    def require_sound(self, columns: Iterable[str]) -> None:
        """Raise the error of the first faulty one of these columns, which are about to be used."""
        for column in columns:
            if column in self.faults:
                raise InputError(self.faults[column])


def read_table(source: Source, recipe: Recipe | None = None) -> pd.DataFrame:
    """One table of any format, before its columns are given a meaning.

    Args:
        source: A path or a data frame.
        recipe: The options that bear on decoding, such as ``encoding`` and ``decimal``.

    Example:
        ``read_table("grid.xlsx")["age"]``
    """
    table = load(source, recipe or Recipe())
    return table.frame.drop(columns=unused_faults([table])).reset_index(drop=True)


def load(source: Source, recipe: Recipe, is_text: Callable[[str], bool] | None = None) -> Table:
    """Decode one source. Columns for which ``is_text`` holds keep their spelling, as in 007."""
    return as_table(decode(source, recipe.encoding), source, recipe, is_text)


def name_of(source: Source) -> str:
    """What messages call a source."""
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def as_table(
    cells: Cells, source: Source, recipe: Recipe, is_text: Callable[[str], bool] | None = None
) -> Table:
    """Understand each column as numbers or text. This uses up ``cells.columns``."""
    name = name_of(source)
    is_text = is_text or (lambda column: holds_labels(column, recipe))
    cells = _without_repeated_headers(cells)
    if cells.hand_written and "comments" not in recipe.keep:
        cells = _without_comments(cells, name)
    decimal, doubts = _decimal_mark(cells, recipe, name)
    columns: dict[str, Any] = {}
    faults = {}
    for position, heading in enumerate(cells.header):
        unnamed = not heading or re.fullmatch(r"Unnamed: \d+", heading)
        heading = f"Unnamed: {position}" if unnamed else " ".join(heading.lstrip("#").split())
        # Taking each column out of the list frees its strings as soon as they are numbers.
        column = _understand(cells.columns.pop(0), heading, is_text(heading), decimal)
        if unnamed and pd.isna(column).all():
            continue
        if fault := cells.faults.get(position) or (not is_text(heading) and doubts.get(position)):
            faults[heading] = fault
        earlier = columns.setdefault(heading, column)
        if earlier is not column and not pd.Series(earlier).equals(pd.Series(column)):
            faults[heading] = f"'{name}' has two different columns named '{heading}'. Rename one."
    frame = pd.DataFrame(columns, index=cells.lines)
    if not (filled := frame.notna().any(axis=1)).all():
        frame = frame[filled]
    if frame.empty:
        raise InputError(f"'{name}' has a header but no rows.")
    folder = Path() if isinstance(source, pd.DataFrame) else Path(source).parent
    return Table(name, frame, folder=folder, faults=faults)


def unused_faults(tables: Iterable[Table]) -> list[str]:
    """The faulty columns, with a note that they are left out."""
    faults = {column: fault for table in tables for column, fault in table.faults.items()}
    if faults:
        add_note(f"Left out {named(faults)}, unused and not readable. {faults[min(faults)]}")
    return list(faults)


def with_columns(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """As ``frame.assign``, but in one step, which pandas needs for hundreds of columns."""
    if not columns:
        return frame
    others = frame.drop(columns=list(columns), errors="ignore")
    return pd.concat([others, pd.DataFrame(columns, index=frame.index)], axis=1)


def numeric(table: Table, column: str, fix: str = "Correct it, or leave it empty.") -> np.ndarray:
    """A column that must hold numbers; the first cell that does not is named."""
    table.require_sound([column])
    cells = table.frame[column]
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float)
    present = cells.dropna().map(_cells.label)
    texts = pa.chunked_array([_cells.recode(cells, _cells.label)], pa.string())
    if (parsed := _cells.numbers(texts, ".")) is not None:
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


def _only_rows(cells: Cells, kept: np.ndarray) -> Cells:
    if kept.all():
        return cells
    return replace(cells, columns=[c.filter(kept) for c in cells.columns], lines=cells.lines[kept])


def _without_repeated_headers(cells: Cells) -> Cells:
    """Files that were appended to one another repeat their header."""
    last = list(zip(cells.header, cells.columns, strict=True))[-3:]
    if len(last) < 3 or not all(name and column.type == pa.string() for name, column in last):
        return cells
    same = [pc.equal(column, name).fill_null(False).to_numpy() for name, column in last]
    return _only_rows(cells, ~np.all(same, axis=0))


def _without_comments(cells: Cells, source: str) -> Cells:
    """Skip the rows that begin with ``#``, unless all do, as ids such as ``#12`` may."""
    if not cells.columns or (first := cells.columns[0]).type != pa.string():
        return cells
    marked = pc.match_substring_regex(first, r"^\s*#").fill_null(False).to_numpy().copy()
    texts = _cells.texts(first.filter(marked))
    marked[marked] = pd.notna(texts)  # A spreadsheet's #N/A is a missing cell.
    if not marked.any() or marked.sum() == pd.notna(_cells.texts(first)).sum():
        return cells
    add_note(
        f"'{source}': skipped {count(marked.sum(), 'row')} commented out with # "
        f"({listing(texts[pd.notna(texts)])}). If they are data, give --keep comments."
    )
    return _only_rows(cells, ~marked)


def _decimal_mark(cells: Cells, recipe: Recipe, name: str) -> tuple[str, dict[int, str]]:
    """The table's decimal mark, from what its first rows prove, and the columns left in doubt."""
    rows, given = max(20, 20_000 // max(1, len(cells.columns))), recipe.decimal
    texts = {i: column for i, column in enumerate(cells.columns) if column.type == pa.string()}
    insisted = recipe.typed("decimal") and given == "," and cells.delimiter not in (",", "")
    if not texts:
        return ".", {}
    chunks = [chunk for column in texts.values() for chunk in column.slice(0, rows).chunks]
    distinct = pa.chunked_array(chunks, pa.string()).unique().drop_null()
    if not (commas := distinct.filter(pc.match_substring(distinct, ",")).to_pylist()):
        if not insisted:
            return ".", {}
        return ("." if _cells.marks_shown(distinct.to_pylist()) else ","), {}
    # A lone "1,2" in a column of remarks must not turn every 2.354 into thousands.
    sample = distinct.to_pylist()
    proofs = Counter(mark for cell in sample for mark in _cells.marks_shown([cell]))
    points = sum("." in cell and _cells.number(cell) is not None for cell in sample)
    if proofs[","] > proofs["."] and len(commas) > points / 10:
        return ",", {}
    doubts = [cell for cell in commas if _cells.doubtful(cell)]
    if not doubts or (proofs["."] and given is None and cells.delimiter != ";"):
        return ".", {}
    if given or cells.delimiter == ";":
        return ("." if proofs["."] > len(doubts) else given or ","), {}
    faults = {}
    for position, column in texts.items():
        doubtful = pc.match_substring_regex(column, r"^\W*[1-9]\d{0,2},\d{3}\W*$")
        if (row := pc.index(doubtful, True).as_py()) >= 0:
            faults[position] = (
                f"'{name}', line {cells.lines[row]}, column '{cells.header[position]}': the comma "
                f"in '{column[row]}' may mark decimals or thousands. Give --decimal , for decimals "
                "or --decimal . for thousands."
            )
    return ".", faults


def _understand(column: pa.ChunkedArray, heading: str, is_text: bool, decimal: str) -> np.ndarray:
    """Floats if every cell is a number or missing, else text."""
    if column.type != pa.string():
        if is_text:
            return _cells.recode(pd.Series(column.to_pylist(), dtype=object), _cells.label)
        numbers = column.to_numpy().astype(float, copy=False)
        return _as_typed(numbers) if is_age(heading) else numbers
    values = None if is_text else _cells.numbers(column, decimal)
    if values is None and not is_text and is_age(heading):
        values = _capped_ages(column, heading, decimal)
    return _cells.texts(column) if values is None else values


def _as_typed(ages: np.ndarray) -> np.ndarray:
    """Ages in single precision, as Stata keeps them, with the digits that another table has."""
    if not np.array_equal(ages.astype(np.float32), ages, equal_nan=True):
        return ages
    return _cells.recode(ages, lambda age: float(str(np.float32(age))), float)


def _capped_ages(column: pa.ChunkedArray, heading: str, decimal: str) -> np.ndarray | None:
    """Ages among which the oldest are hidden as ``89+`` or ``>89``, as privacy rules ask."""
    values = _cells.numbers(pc.replace_substring_regex(column, _CAPPED_AGE, r"\1\2"), decimal)
    if values is not None:
        capped = column.filter(pc.match_substring_regex(column, _CAPPED_AGE)).to_pylist()
        add_note(
            f"'{heading}' holds {named(capped)} in {count(len(capped), 'row')}, which was read as "
            "that number. Those people may be older."
        )
    return values
