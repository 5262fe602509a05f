"""Spreadsheets: xlsx, xlsb, xls and ods."""

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile, is_zipfile

import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield.readers import _cells, _limits
from normfield.readers._notes import add_note
from normfield.readers.formats._raw import Cells, from_frame, header_row

_BLOCK_BYTES = 1 << 24
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!</)')
_FORMULA_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|.*?</(?:\w+:)?f>)'
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?",
    re.DOTALL,
)


@dataclass(frozen=True)
class _Survey:
    """What the XML of an xlsx sheet shows, before any cell is converted.

    Attributes:
        span: The number of cells in the rectangle that holds all filled ones.
        uncomputed: The column letters and row of each formula that has no saved value.
    """

    span: int = 0
    uncomputed: tuple[tuple[str, int], ...] = ()


def read_workbook(path: Path, sheet: str | None) -> Cells:
    """The named sheet, or else the fullest of those that are not hidden."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        surveys = _surveys(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets]
        if sheet is not None and sheet not in names:
            raise InputError(f"'{path}' has no sheet '{sheet}'. {suggestion(sheet, names)}")
        shown = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
        grids = {}
        for name in shown if sheet is None else [sheet]:
            span = surveys.get(name, _Survey()).span
            _limits.check(span, _limits.SHEET_CELLS, "cells", f"The sheet '{name}' of '{path}'")
            grids[name] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, BadZipFile, KeyError, EOFError, zlib.error, ElementTree.ParseError):
        grids = {}
    if not grids:
        raise InputError(
            f"'{path}' is damaged, locked with a password, or not a workbook. Unzip it if it is an "
            "archive, or save it again as xlsx or CSV."
        )
    sheet = _fullest(grids, path)
    return _sheet_cells(grids[sheet], surveys.get(sheet, _Survey()), path)


def _fullest(grids: dict[str, list[list[Any]]], path: Path) -> str:
    sizes = {name: sum(len(row) - row.count("") for row in rows) for name, rows in grids.items()}
    fullest = max(sizes, key=sizes.__getitem__)
    if others := [name for name, size in sizes.items() if size and name != fullest]:
        add_note(
            f"'{path}': read the sheet '{fullest}', not {listing(others)}. "
            f"To choose, write '{path.name}#{others[0]}'."
        )
    return fullest


def _sheet_cells(rows: list[list[Any]], survey: _Survey, path: Path) -> Cells:
    first = [[_cells.label(cell).strip() for cell in row] for row in rows[:100]]
    top = header_row(first, path)
    grid = pd.DataFrame(rows[top + 1 :], columns=range(len(first[top])), dtype=object)
    body = from_frame(grid.mask(grid == "").infer_objects().set_axis(first[top], axis=1))
    places: dict[int, list[str]] = {}
    for letters, row in survey.uncomputed:
        if top + 1 < row <= len(rows):
            places.setdefault(_position(letters), []).append(f"{letters}{row}")
    faults = {
        position: f"'{path}': the formulas in {listing(cells)} have no saved value. Open the "
        "workbook in a spreadsheet program and save it, so that they are computed."
        for position, cells in places.items()
    }
    return replace(body, lines=body.lines + top + 1, hand_written=True, faults=faults)


def _surveys(path: Path) -> dict[str, _Survey]:
    """Each sheet of an xlsx file, by name. The other formats always hold computed values."""
    if not is_zipfile(path):
        return {}
    with ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        _limits.check(size, _limits.FILE_BYTES, "bytes when unzipped", f"'{path}'")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        settings = book.find("{*}calcPr")
        stale = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
        surveys = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            member = str(PurePosixPath("/xl", targets[link])).lstrip("/")
            surveys[sheet.get("name", "")] = _survey(archive, member, stale)
        return surveys


def _survey(archive: ZipFile, member: str, stale: bool) -> _Survey:
    """``stale``: the writer asks for recalculation, and may have saved 0 for every formula."""
    width, height, formulas, rest = 0, 0, [], b""
    with archive.open(member) as file:
        while width * height <= _limits.SHEET_CELLS and (block := file.read(_BLOCK_BYTES)):
            whole_rows, _, rest = (rest + block).rpartition(b"row>")
            if filled := _FILLED_CELL.findall(whole_rows):
                width = max(width, *(1 + _position(c.decode()) for c in {c for c, _ in filled}))
                height = max(height, int(filled[-1][1]))
            formulas += _FORMULA_CELL.findall(whole_rows)
    placeholders = stale and all(value in (b"", b"0") for *_, value in formulas)
    uncomputed = tuple(
        (letters.decode(), int(row))
        for letters, row, attributes, value in formulas
        if placeholders or not (value or b't="str"' in attributes)
    )
    return _Survey(width * height, uncomputed)


def _position(letters: str) -> int:
    """The column ``A`` is 0, and ``AA`` is 26."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1
