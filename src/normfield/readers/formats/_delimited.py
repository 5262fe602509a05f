"""Delimited text: its encoding, its delimiter, where its header stands, and its cells."""

import codecs
import csv
import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from normfield._errors import InputError, count
from normfield.readers import _limits
from normfield.readers._cells import MISSING, clean
from normfield.readers._notes import add_note, collecting
from normfield.readers.formats._encoding import DAMAGE, as_utf8
from normfield.readers.formats._raw import Cells, Outline, header_row

_SAMPLE_BYTES, _HEAD_BYTES, _SAMPLE_LINES = 1 << 20, 1 << 22, 100
_BLANK = re.compile(rb"\n[ ,;\t\r\0]*+(?=\n)")  # A spreadsheet may save a million of these.
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*+"(?=[,;\t|]|$)', re.MULTILINE)
_LINE_BREAK = "\N{LINE SEPARATOR}"
_NULLS = sorted({spelling for mark in MISSING for spelling in (mark, mark.upper())} | {"NaN"})


def read_delimited(path: Path, encoding: str | None) -> Cells:
    """Split a text file, which may be gzipped, into columns of strings."""
    head, lines_in_file, _ = _measured(path)
    if len(head) == _HEAD_BYTES:  # Its shape is checked before a large file is held.
        with collecting():
            _limits.check_table(lines_in_file, len(_first_rows(head, path)[0]), path)
    with _unzipped(path) as file:
        data = as_utf8(file.read(), encoding, path)
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data)
    if not data.endswith(b"\n"):
        data += b"\n"
    _check_width(data, path)
    delimiter = _delimiter(_sample(data))
    if delimiter == " ":
        data = re.sub(rb"[ \t]+", b" ", data).replace(b"\n ", b"\n").replace(b" \n", b"\n")
        data = data.removeprefix(b" ")
    lines = _sample(data)
    rows = [_split(line, delimiter) for line in lines]
    top = header_row(rows, path)
    header = rows[top]
    _limits.check_table(lines_in_file, len(header), path)
    body = [row for row in rows[top + 1 :] if any(row)]
    if body and all(len(row) == len(header) + 1 for row in body) and any(r[-1] for r in body):
        header = ["", *header]  # R's write.table gives the row names no heading.
    skip = sum(1 + line.count(_LINE_BREAK) for line in lines[: top + 1])
    return _parse(data, header, skip, delimiter, path)


def outline_delimited(path: Path) -> Outline:
    """The header, the first cells and the number of rows, without holding the file."""
    head, lines, blanks = _measured(path)
    header, body, titles = _first_rows(head, path)
    return Outline(header, [row[0] for row in body], lines - blanks - titles - 1)


def _first_rows(head: bytes, path: Path) -> tuple[list[str], list[list[str]], int]:
    """The header, some rows below it, and the number of those above it."""
    if b"\0" in head[:200]:  # UTF-16 or UTF-32, which may have been cut within a character.
        with suppress(InputError):
            head = as_utf8(head, None, path)
    head = head.removeprefix(codecs.BOM_UTF8).replace(b"\r", b"\n") + b"\n"
    _check_width(head, path)
    sample = [line for line in _sample(head) if line.strip(" ,;\t")]
    delimiter = _delimiter(sample)
    rows = [_split(line, delimiter) for line in sample]
    top = header_row(rows, path)
    return rows[top], rows[top + 1 :], top


def _measured(path: Path) -> tuple[bytes, int, int]:
    """A file's first bytes, its lines, and how many are blank. One that is too large is refused."""
    size = path.stat().st_size
    _limits.check(size, _limits.FILE_BYTES, "bytes", f"'{path}'")
    with _unzipped(path) as file:
        head = file.read(_HEAD_BYTES)
        _check_cells(head[:_SAMPLE_BYTES], size, path)
        lines, blanks, size = head.count(b"\n"), len(_BLANK.findall(head)), len(head)
        while block := file.read(16 * _SAMPLE_BYTES):
            lines, size = lines + block.count(b"\n"), size + len(block)
            blanks += len(_BLANK.findall(block))
            _limits.check(size, _limits.FILE_BYTES, "bytes or more", f"'{path}'")
            _check_cells(head[:_SAMPLE_BYTES], size, path, "cells or more")
    return head, lines, blanks


@contextmanager
def _unzipped(path: Path) -> Iterator[BufferedIOBase]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"'{path}' is damaged or cut short ({error}). Copy it again.") from None


def _check_cells(head: bytes, size: int, path: Path, what: str = "cells") -> None:
    """Estimate the number of cells from the delimiters in a file's first bytes."""
    separators = max(head.count(mark) for mark in (b",", b";", b"\t", b"|"))
    separators = head.count(b";") or separators  # Commas may be decimal.
    _limits.check(separators * size / max(len(head), 1), _limits.TABLE_CELLS, what, f"'{path}'")


def _check_width(data: bytes, path: Path) -> None:
    """Refuse a first line of too many cells, which may be too long for the sample."""
    end = data.index(b"\n")
    _limits.check_table(1, 1 + max(data.count(mark, 0, end) for mark in b",;\t|"), path)


def _sample(data: bytes) -> list[str]:
    """The first lines. A quoted cell that runs over several counts as part of its first."""
    end = data.find(b"\n", _HEAD_BYTES) + 1 or len(data)
    text = data[:end].decode(errors="replace")
    if any(line.count('"') % 2 for line in text.split("\n", _SAMPLE_LINES)[:-1]):
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", _LINE_BREAK), text)
    return text.split("\n", _SAMPLE_LINES)[:-1]


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A cell beyond the csv module's size limit.
        cells = _QUOTED.sub(lambda cell: cell[0].replace(delimiter, " "), line).split(delimiter)
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The mark that cuts most lines alike. Commas, which may be decimal, lose a tie."""
    lines = [line for line in lines if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")][:30]

    def agreement(mark: str) -> int:
        widths = Counter(len(_split(line, mark)) for line in lines)
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    scores = {mark: agreement(mark) for mark in "\t;|, "}
    enough = min(max(scores.values()), max(2, len(lines) // 2))
    best = max("\t;|,", key=scores.__getitem__)
    return best if scores[best] >= enough else " "


def _parse(data: bytes, header: list[str], skip: int, delimiter: str, path: Path) -> Cells:
    """Parse all below the first ``skip`` lines. Rows of another width are mended or refused."""
    start = 0
    for _ in range(skip):
        start = data.index(b"\n", start) + 1
    if start == len(data):
        raise InputError(f"'{path}' has a header but no rows.")
    names = [str(i) for i in range(len(header))]
    odd: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[skip + row.number] = _split(row.text, delimiter)
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 25),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=_NULLS,
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"'{path}' is not a table ({error}). Look for an open quote.") from None
    lines = np.arange(table.num_rows + len(odd)) + skip + 1
    lines = lines[~np.isin(lines, list(odd))]
    mended = _mend(odd, len(header), path)
    if mended:
        extra = pa.table(list(zip(*mended.values(), strict=True)), names=names)
        table, lines = pa.concat_tables([table, extra]), np.append(lines, list(mended))
    _check_quotes(table, lines, data, path)
    header = [clean(name) for name in header]
    faults = _damaged(table, header, lines, path) if DAMAGE.encode() in data else {}
    return Cells(header, table.columns, lines, delimiter, True, faults)


def _damaged(table: pa.Table, header: list[str], lines: np.ndarray, path: Path) -> dict[int, str]:
    """The columns that hold a byte that is not text, each with its error."""
    rows = (pc.index(pc.match_substring(column, DAMAGE), True).as_py() for column in table.columns)
    return {
        position: f"'{path}' has a stray byte in line {lines[row]}, column '{header[position]}'. "
        "Retype that cell, or give --encoding."
        for position, row in enumerate(rows)
        if row >= 0
    }


def _mend(odd: dict[int, list[str]], width: int, path: Path) -> dict[int, list[str]]:
    """Keep rows that only have empty cells to spare, and skip blank lines and remarks."""
    mended, remarks = {}, []
    for line, cells in odd.items():
        if not any(map(clean, cells)):
            continue
        if len(cells) >= width and not any(cells[width:]):
            mended[line] = cells[:width]
        elif "\n" not in cells[0] and (cells[0].startswith("#") or len(cells) == 1 < width - 1):
            remarks.append(f"line {line} ('{cells[0][:40]}')")
        else:
            raise InputError(
                f"'{path}', line {line} ({cells[0][:40]!r}) has {count(len(cells), 'cell')}, but "
                f"the header has {width}. Look for a stray delimiter or quote, or a file cut short."
            )
    if remarks:
        more = f" and {len(remarks) - 1} more" if remarks[1:] else ""
        add_note(f"'{path}': {remarks[0]}{more} held no data and was skipped.")
    return mended


def _check_quotes(table: pa.Table, lines: np.ndarray, data: bytes, path: Path) -> None:
    """A quote left open in the last column swallows the rest of the file without an error."""
    if table.num_rows and b'"' in data and data.count(b'"') % 2:
        last = table.columns[-1][-1].as_py() or ""
        if last.count("\n") > 1:
            raise InputError(f"'{path}', line {lines[-1]} opens a quote that is never closed.")
