"""Spreadsheets: xlsx, xlsb, xls and ods."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile, is_zipfile

import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield.readers import _cells, _limits
from normfield.readers._notes import add_note
from normfield.readers.formats._raw import Cells, Outline, from_frame, header_row

_BLOCK_BYTES = 1 << 24
_DAMAGE = (BadZipFile, KeyError, EOFError, zlib.error, ElementTree.ParseError, expat.ExpatError)
_LAST_FILLED = re.compile(rb'.*<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!</)', re.DOTALL)
_FORMULA_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|.*?</(?:\w+:)?f>)'
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?",
    re.DOTALL,
)


@dataclass(frozen=True)
class _Survey:
    """What the XML of a sheet shows, before any cell is converted.

    Attributes:
        height, width: Of the rectangle from the top left that holds all filled cells.
        rows: How many rows are not empty.
        uncomputed: The column letters and row of each formula that has no saved value.
    """

    height: int = 0
    width: int = 0
    rows: int = 0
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
            _check(surveys.get(name, _Survey()), name, path)
            grids[name] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, *_DAMAGE):
        grids = {}
    if not grids:
        raise InputError(
            f"'{path}' is damaged, locked with a password, or not a workbook. Unzip it if it is an "
            "archive, or save it again as xlsx or CSV."
        )
    sheet = _fullest(grids, path)
    return _sheet_cells(grids[sheet], surveys.get(sheet, _Survey()), path)


def outline_workbook(path: Path) -> Outline | None:
    """The outline of an xlsx file's one sheet, if it has more rows than the limit on visits."""
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(CalamineError, *_DAMAGE):
        filled = [(name, survey) for name, survey in _surveys(path).items() if survey.rows]
        if len(filled) != 1 or filled[0][1].rows <= _limits.VISITS:
            return None
        ((name, survey),) = filled
        _check(survey, name, path)
        with path.open("rb") as file:
            sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_name(name)
        rows = [list(map(_cells.label, row)) for row in sheet.to_python(nrows=Outline.FIRST)]
        top = header_row(rows, path)
        return Outline(rows[top], [row[0] for row in rows[top + 1 :]], survey.rows - top - 1)
    return None


def _check(survey: _Survey, name: str, path: Path) -> None:
    cells = survey.height * survey.width
    _limits.check(cells, _limits.SHEET_CELLS, "cells", f"The sheet '{name}' of '{path}'")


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
        if "content.xml" in archive.namelist():  # All sheets of an ods file are read at once.
            for name, survey in _open_document(archive).items():
                _check(survey, name, path)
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
    width, height, rows, formulas, rest = 0, 0, 0, [], b""
    with archive.open(member) as file:
        while width * height <= _limits.SHEET_CELLS and (block := file.read(_BLOCK_BYTES)):
            whole_rows, _, rest = (rest + block).rpartition(b"row>")
            if ends := list(filter(None, map(_LAST_FILLED.match, whole_rows.split(b"row>")))):
                width = max(width, *(1 + _position(c.decode()) for c in {end[1] for end in ends}))
                height, rows = max(height, int(ends[-1][2])), rows + len(ends)
            if b"<f" in whole_rows or b":f" in whole_rows:
                formulas += _FORMULA_CELL.findall(whole_rows)
    placeholders = stale and all(value in (b"", b"0") for *_, value in formulas)
    uncomputed = tuple(
        (letters.decode(), int(row))
        for letters, row, attributes, value in formulas
        if placeholders or not (value or b't="str"' in attributes)
    )
    return _Survey(height, width, rows, uncomputed)


def _open_document(archive: ZipFile) -> dict[str, _Survey]:
    """Each sheet of an ods file, in which one element may stand for many rows or cells."""
    surveys: dict[str, _Survey] = {}
    sheet, row, column = "", 0, 0

    def start(tag: str, about: dict[str, str]) -> None:
        nonlocal sheet, row, column
        if tag == "table:table":
            sheet, row = about.get("table:name", ""), 0
        elif tag == "table:table-row":
            row, column = row + int(about.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(about.get("table:number-columns-repeated", 1))
            if "office:value-type" in about:
                surveys[sheet] = _Survey(row, max(column, surveys.get(sheet, _Survey()).width))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as file:
        parser.ParseFile(file)
    return surveys


def _position(letters: str) -> int:
    """The column ``A`` is 0, and ``AA`` is 26."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1
