"""Dates, however they are spelt, as days."""

import re
from datetime import date

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.readers._cells import label, recode
from normfield.readers._notes import add_note

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal()
_FIELDS = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d{4}|\d\d)(?:[ T,]+(\d+:.*))?")
_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d\d?[-/.]\d\d?([ T].*)?|-\d\d)|(19|20)\d{6}")
_MONTH = re.compile(r"(?=.*\d).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_ORDERS = {"dmy": "day first", "mdy": "month first"}


def looks_like_date(cell: str) -> bool:
    """Whether text has the shape of a date."""
    return bool(_FIELDS.fullmatch(cell) or _YEAR_FIRST.fullmatch(cell) or _MONTH.match(cell))


def as_days(column: pd.Series, order: str | None) -> tuple[np.ndarray, str | None]:
    """Days since 1970, and the order of day and month if any cell depends on it.

    The column's own evidence, such as a 13th, comes before ``order``.
    """
    text = recode(column, label)
    cells = sorted(set(text) - {None})
    open_cells = [cell for cell in cells if _FIELDS.fullmatch(cell)]
    if open_cells:
        order = _order(open_cells, order, str(column.name))
    days = {cell: _days(cell, order or "") for cell in cells}
    if strays := [cell for cell, day in days.items() if day is None]:
        raise InputError(
            f"The column '{column.name}' holds '{strays[0]}', which is not a date. "
            "Write it as 2024-02-01, or leave it empty."
        )
    return recode(text, days.get, float), order


def as_iso(days: np.ndarray) -> np.ndarray:
    """Days since 1970 as ``2024-02-01``, with the time of day if there is one."""

    def spell(day: float) -> str:
        return str(np.datetime64(round(day * 86_400), "s")).removesuffix("T00:00:00")

    return recode(days, spell)


def _order(cells: list[str], given: str | None, column: str) -> str:
    misfits = {o: [c for c in cells if _days(c, o) is None] for o in [*_ORDERS, given] if o}
    possible = [order for order, unfit in misfits.items() if not unfit]
    if given in possible:
        return str(given)
    if not possible:
        raise InputError(
            f"The column '{column}' holds '{misfits['dmy'][0]}', which is no date day first, and "
            f"'{misfits['mdy'][0]}', which is none month first. Write dates as 2024-02-01."
        )
    doubts = [cell for cell in cells if _days(cell, "dmy") != _days(cell, "mdy")]
    if len(possible) == 1 or not doubts or all("." in cell[:3] for cell in cells):
        if given is None and all(_may_begin_with_year(cell) for cell in cells):
            add_note(
                f"In the column '{column}', '{cells[0]}' was read {_ORDERS[possible[0]]}. "
                "If the year comes first, give --date-order ymd."
            )
        return possible[0]  # Dotted dates put the day first wherever they are used.
    raise InputError(
        f"In the column '{column}', '{doubts[0]}' may have the day or the month first. "
        "Give --date-order dmy or --date-order mdy."
    )


def _may_begin_with_year(cell: str) -> bool:
    return bool(re.match(r"\d\d\D+\d+\D+\d\d(?!\d)", cell)) and _days(cell, "ymd") is not None


def _days(cell: str, order: str) -> float | None:
    if re.fullmatch(r"\d{5}(\.\d+)?", cell):  # A spreadsheet's count of days.
        return float(cell) + _EXCEL_EPOCH - _EPOCH
    if fields := _FIELDS.fullmatch(cell):
        part = dict(zip(order, map(int, fields.group(1, 3, 4)), strict=True))
        century = 0 if part["y"] > 99 else 1900 if part["y"] > 68 else 2000
        cell = f"{part['y'] + century}-{part['m']:02}-{part['d']:02} {fields[5] or ''}"
        if part["m"] > 12:  # pandas would swap it with the day.
            return None
    elif not looks_like_date(cell):
        return None
    try:
        moment = pd.Timestamp(cell.strip())
    except (ValueError, OverflowError):
        return None
    return moment.timestamp() / 86_400 if moment.year > 1 else None
