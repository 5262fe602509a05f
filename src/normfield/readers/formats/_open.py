"""Choosing a file's decoder by its first bytes, since suffixes are often wrong."""

import bz2
import gzip
import lzma
import re
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa

from normfield._errors import InputError
from normfield.readers import _limits
from normfield.readers.formats._delimited import outline_delimited, read_delimited
from normfield.readers.formats._r import read_r
from normfield.readers.formats._raw import Cells, Outline, from_frame
from normfield.readers.formats._statistics import (
    outline_sas_or_spss,
    outline_stata,
    read_sas_or_spss,
    read_stata,
)
from normfield.readers.formats._workbook import outline_workbook, read_workbook

_HEAD_BYTES, _SMALL_BYTES = 512, 200_000
_COMPRESSIONS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_SIGNATURES = {
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"(RD[XA][23]\n)?(X\n\0\0\0[\x02\x03]|A\n[23]\n\d+\n)",
    "a Python pickle, which is never opened because it can run code": rb"\x80[\x02-\x05]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 or NetCDF file, such as a model file": rb"\x89HDF",
    "an image": rb".{344}n[+i]1\0|.{4}n\+2\0|<\?xml.*GIFTI|\0\0\0\x01",
    "a PDF": rb"%PDF-",
}


def decode(source: str | Path | pd.DataFrame, encoding: str | None) -> Cells:
    """The cells of a data frame, or of a file of any known format.

    Args:
        source: After a ``#``, a path may name a workbook's sheet or an object of an RData file.
        encoding: That of a text file, if it is not Unicode.
    """
    if isinstance(source, pd.DataFrame):
        _limits.check_table(len(source), source.shape[1], "the DataFrame")
        return from_frame(source)
    path, part = Path(source).expanduser(), None
    if not path.exists() and "#" in str(source):
        book, _, part = str(source).rpartition("#")
        path = Path(book).expanduser()
    if path.exists() and not path.is_file():
        raise InputError(f"'{source}' is a folder or a pipe. Give the table as a file.")
    try:
        return _decode_file(path, part, encoding)
    except FileNotFoundError:
        raise InputError(f"'{source}' does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"'{source}' cannot be read: {error.strerror or error}.") from None


def outline(source: str | Path | pd.DataFrame) -> Outline | None:
    """The outline of a file, if it may be large enough to matter, and its format allows one."""
    if isinstance(source, pd.DataFrame) or not (path := Path(source).expanduser()).is_file():
        return None
    if path.stat().st_size < _SMALL_BYTES:
        return None
    match kind := _kind(path):
        case None:
            return outline_delimited(path)
        case "workbook":
            return outline_workbook(path)
        case "Parquet" | "Feather":
            return _outline_arrow(path, kind)
        case "Stata":
            return outline_stata(path)
        case "sav" | "sas7bdat" | "xport":
            return outline_sas_or_spss(path, kind)
    return None


def _decode_file(path: Path, part: str | None, encoding: str | None) -> Cells:
    kind = _kind(path)
    if part is not None and kind not in ("workbook", "R"):
        raise InputError(f"'{path}' is no workbook, so it has no sheet '{part}'. Drop '#{part}'.")
    match kind:
        case None:
            return read_delimited(path, encoding)
        case "workbook":
            return read_workbook(path, part)
        case "Parquet" | "Feather":
            return _read_arrow(path, kind)
        case "Stata":
            return read_stata(path)
        case "sav" | "por" | "sas7bdat" | "xport":
            return read_sas_or_spss(path, kind, encoding)
        case "R":
            return read_r(path, part)
        case "an image":
            raise InputError(f"'{path}' is an image. List images in a table, and give --images.")
    raise InputError(f"'{path}' is {kind}. Export its table as CSV or Parquet.")


def _kind(path: Path) -> str | None:
    """The format, or None for text."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for signature, opener in _COMPRESSIONS.items():
        if head.startswith(signature):
            try:
                with opener(path, "rb") as unzipped:  # type: ignore[operator]
                    head = unzipped.read(_HEAD_BYTES)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                return None
            break
    return next((k for k, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)


def _outline_arrow(path: Path, kind: str) -> Outline | None:
    import pyarrow.dataset

    try:
        table = pyarrow.dataset.dataset(path, format=kind.lower())
        header = table.schema.names
        first = table.head(Outline.FIRST, columns=header[:1], use_threads=False)
        return Outline(header, list(map(str, first.column(0).to_pylist())), table.count_rows())
    except pa.ArrowException:
        return None


def _read_arrow(path: Path, kind: str) -> Cells:
    import pyarrow.dataset

    try:
        table = pyarrow.dataset.dataset(path, format=kind.lower())
        _limits.check_table(table.count_rows(), len(table.schema), path)
        return from_frame(pd.read_parquet(path) if kind == "Parquet" else pd.read_feather(path))
    except pa.ArrowMemoryError:
        raise
    except pa.ArrowException:
        raise InputError(f"'{path}' is a damaged {kind} file. Copy it again.") from None
