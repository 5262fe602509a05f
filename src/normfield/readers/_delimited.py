"""Delimited text: its encoding, its delimiter, where its header stands, and its cells."""

import codecs
import csv
import gzip
import re
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from normfield._errors import InputError, count
from normfield.readers import _limits
from normfield.readers._cells import MISSING, clean

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 20, 100
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NULLS = sorted({spelling for mark in MISSING for spelling in (mark, mark.upper())} | {"NaN"})


@dataclass(frozen=True)
class Cells:
    """A table before its cells are understood.

    Attributes:
        lines: (rows,) Where each row stands in the file, from 1.
    """

    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    delimiter: str = ""


def read_delimited(path: Path, encoding: str | None, notes: list[str]) -> Cells:
    """Split a text file, which may be gzipped, into columns of strings."""
    data = as_utf8(_contents(path), encoding, path, notes)
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data)
    if not data.endswith(b"\n"):
        data += b"\n"
    delimiter = _delimiter(_sample(data))
    if delimiter == " ":
        data = re.sub(rb"[ \t]+", b" ", data).replace(b"\n ", b"\n").replace(b" \n", b"\n")
        data = data.removeprefix(b" ")
    rows = [_split(line, delimiter) for line in _sample(data)]
    top = header_row(rows, path, notes)
    header = rows[top]
    body = [row for row in rows[top + 1 :] if any(row)]
    if body and all(len(row) == len(header) + 1 for row in body) and any(r[-1] for r in body):
        header = ["", *header]  # R's write.table gives the row names no heading.
    return _parse(data, header, top + 1, delimiter, path, notes)


def _contents(path: Path) -> bytes:
    size = path.stat().st_size
    _limits.check(size, _limits.FILE_BYTES, "bytes", f"'{path}'")
    with path.open("rb") as file:
        head = file.read(_SAMPLE_BYTES)
    if not head.startswith(b"\x1f\x8b"):
        if size > len(head):
            separators = max(head.count(mark) for mark in (b",", b";", b"\t", b"|"))
            separators = head.count(b";") or separators  # Commas may be decimal.
            _limits.check(separators * size / len(head), _limits.TABLE_CELLS, "cells", f"'{path}'")
            return path.read_bytes()
        return head
    try:
        with gzip.open(path) as file:
            data = bytearray()
            while block := file.read(64 * _SAMPLE_BYTES):
                data += block
                _limits.check(len(data), _limits.FILE_BYTES, "bytes or more", f"'{path}'")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"'{path}' is damaged or cut short ({error}). Copy it again.") from None
    return bytes(data)


def as_utf8(data: bytes, encoding: str | None, path: Path, notes: list[str]) -> bytes:
    """Recode text. Unicode shows itself; ``encoding`` is for the code pages, which do not."""
    wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if wide is None and len(data) > 1 and data[:200].count(0) > 0.3 * len(data[:200]):
        wide = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if wide is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if b"\0" in data[:_SAMPLE_BYTES]:
            raise _not_text(path)
        if data.isascii() or _decodes(data, "utf-8"):
            return data
        if encoding is None:
            _refuse_mixed(data, path)
    chosen = wide or encoding or _code_page(data, path, notes)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"--encoding: '{chosen}' is unknown. Try cp1252 or cp1250.") from None
    except UnicodeError:
        if wide:
            raise _not_text(path) from None
        raise InputError(f"'{path}' is not in {chosen}. Change --encoding.") from None
    if "\0" in text:
        raise _not_text(path)
    return text.encode()


def _not_text(path: Path) -> InputError:
    return InputError(
        f"'{path}' holds zero bytes, so it is not a text table. Save it as CSV, TSV, xlsx or "
        "Parquet. Images are listed in a table and named with --images."
    )


def _refuse_mixed(data: bytes, path: Path) -> None:
    """A few stray bytes in UTF-8 are damage, or text pasted in: no code page would be right."""
    text = data.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) - stray >= stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"'{path}' is UTF-8 but for a stray byte in line {line}. Retype that cell, or give "
            "--encoding."
        )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes, path: Path, notes: list[str]) -> str:
    """Windows' western code page where the bytes allow it, else the likeliest; and say so."""
    chosen = "cp1252"
    if not _decodes(data, chosen) or re.search(rb"[\x80-\xff]{4}", data):  # Not Latin letters.
        from charset_normalizer import from_bytes

        best = from_bytes(data).best()
        chosen = best.encoding if best else "latin-1"
    word = re.search(rb"\w{0,12}[\x80-\xff][\w\x80-\xff]{0,12}", data)
    example = word[0].decode(chosen, errors="replace") if word else ""
    notes.append(
        f"'{path}' is not UTF-8 and was read as {chosen}. "
        f"If '{example}' is misspelt, give --encoding."
    )
    return chosen


def _sample(data: bytes) -> list[str]:
    lines = data[: 4 * _SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)[:-1]
    return [line.decode(errors="replace") for line in lines]


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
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


def header_row(rows: list[list[str]], source: object, notes: list[str]) -> int:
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
        notes.append(f"'{source}': the text above the header ('{titles[0][:40]}') was skipped.")
    return top


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row)


def _parse(
    data: bytes, header: list[str], skip: int, delimiter: str, path: Path, notes: list[str]
) -> Cells:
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
                null_values=NULLS,
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"'{path}' is not a table ({error}). Look for an open quote.") from None
    lines = np.arange(table.num_rows + len(odd)) + skip + 1
    lines = lines[~np.isin(lines, list(odd))]
    mended = _mend(odd, len(header), path, notes)
    if mended:
        extra = pa.table(list(zip(*mended.values(), strict=True)), names=names)
        table, lines = pa.concat_tables([table, extra]), np.append(lines, list(mended))
    _check_quotes(table, lines, data, path)
    return Cells([clean(name) for name in header], table.columns, lines, delimiter)


def _mend(
    odd: dict[int, list[str]], width: int, path: Path, notes: list[str]
) -> dict[int, list[str]]:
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
        notes.append(f"'{path}': {remarks[0]}{more} held no data and was skipped.")
    return mended


def _check_quotes(table: pa.Table, lines: np.ndarray, data: bytes, path: Path) -> None:
    """A quote left open in the last column swallows the rest of the file without an error."""
    if table.num_rows and b'"' in data and data.count(b'"') % 2:
        last = table.columns[-1][-1].as_py() or ""
        if last.count("\n") > 1:
            raise InputError(f"'{path}', line {lines[-1]} opens a quote that is never closed.")
