"""Cells as people write them: missing marks, stray spaces, decimal commas."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "<na>", "missing", "\\n"}
    | {".", "-", "--", "---", "?", "\N{EN DASH}", "\N{EM DASH}"}
    | {"#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"}
)
# Among numbers these too mean "missing"; among words they may be a level.
_NO_NUMBER = MISSING | {"none", "nil", "nd", "n.d.", "n/d", "unknown"}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'\N{RIGHT SINGLE QUOTATION MARK}]\d{3})+([.,]\d+)?")
_GROUPED = {  # By the decimal mark.
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def clean(cell: str) -> str:
    """A cell without outer spaces and quotes, invisible marks, or Excel's ``="007"``."""
    text = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    if text.endswith('"') and (quoted := re.fullmatch(r'=?"([^"]*)"', text)):
        return quoted[1].strip()
    # An apostrophe keeps a spreadsheet from running text as a formula, in our own output too.
    return text[1:] if text.startswith("'") and re.match(r"'+[-=+@]", text) else text


def label(value: Any) -> str:
    """Any cell as text; a whole number has no ``.0``."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    return str(value)


def codes(values: np.ndarray) -> np.ndarray:
    """Where -999 or -9999 stands for "missing": in columns whose real values come nowhere near."""
    coded = values < -100
    if coded.any():
        known = np.isin(values, (-999, -9999, -99999))
        coded = known & ~(coded & ~known).any(axis=0)
    return coded


def recode(column: Any, function: Callable[[Any], Any], dtype: type = object) -> np.ndarray:
    """Apply a function once to each distinct value. Missing cells stay missing."""
    codes, distinct = pd.factorize(column)
    return np.array([*map(function, distinct.tolist()), None], dtype=dtype)[codes]


def texts(cells: pa.ChunkedArray) -> np.ndarray:
    """A column as trimmed strings, with None where it is missing."""
    coded = cells.combine_chunks().dictionary_encode()
    distinct = [clean(cell) for cell in coded.dictionary.to_pylist()]
    kept = [None if cell.lower() in MISSING else cell for cell in distinct]
    return np.array([*kept, None], dtype=object)[coded.indices.fill_null(-1).to_numpy()]


def number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: NaN if it is marked as missing, and None if it is no number."""
    text = unicodedata.normalize("NFKC", clean(cell)).replace("\N{MINUS SIGN}", "-")
    if text.lower() in _NO_NUMBER:
        return np.nan
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    for mark in decimal if _EITHER.fullmatch(text) else ".,":
        if _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
            break
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cells prove: ``2,46`` and ``1.234,5`` a comma, ``2,354`` none."""
    marks = set()
    for cell in map(clean, cells):
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
            grouped = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell)]
            if grouped or (cell[-1].isdigit() and number(cell) is not None):
                marks.update(grouped or [mark for mark in ".," if mark in cell])
    return marks


def doubtful(cell: str) -> bool:
    """Whether a cell's comma may mark decimals or thousands."""
    return "," in cell and bool(_EITHER.fullmatch(clean(cell)))


def numbers(cells: pa.ChunkedArray, decimal: str) -> np.ndarray | None:
    """A column as floats, or None if it holds anything but numbers and missing marks.

    ``decimal`` is the table's mark; a column that proves the other is read by its own.
    """
    if any(number(cell) is None for cell in cells.slice(0, 8).drop_null().to_pylist()):
        return None
    if decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
        pointed = cells if decimal == "." else pc.replace_substring(cells, ",", ".")
        for tidy in (lambda same: same, pc.utf8_trim_whitespace):
            try:
                return tidy(pointed).cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                continue
    return _untidy_numbers(cells, decimal)


def _untidy_numbers(cells: pa.ChunkedArray, decimal: str) -> np.ndarray | None:
    coded = cells.combine_chunks().dictionary_encode()
    distinct = coded.dictionary.to_pylist()
    shown = marks_shown(distinct)
    if len(shown) == 1:
        (decimal,) = shown
    values = [number(cell, decimal) for cell in distinct]
    if any(value is None for value in values):
        return None
    grouped = [bool(_GROUPED[decimal].fullmatch(clean(cell))) for cell in distinct]
    if any(grouped) and _look_like_decimals(np.array(values), np.array(grouped)):
        return None
    return np.array([*values, np.nan])[coded.indices.fill_null(-1).to_numpy()]


def _look_like_decimals(values: np.ndarray, grouped: np.ndarray) -> bool:
    """Whether cells read as thousands dwarf the rest, as a ``2,354`` typed among ``2.46`` does."""
    others = np.abs(values[~grouped & np.isfinite(values)])
    return len(others) > 0 and np.abs(values[grouped]).min() > 100 * others.max() > 0
