"""Tables to CSV and Parquet, a piece at a time, and back."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

FORMATS = ("csv", "parquet")

# Text that a spreadsheet would run. A signed number is safe, so an id such as -1 is left alone.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?(e[+-]?\d+)?\Z)'*[=+\-@\t\r]")
_BATCH_ROWS = 20_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_TEXT_COLUMNS = ("subject", "region", "site", "model", "flags", "group", "formula")


def guarded(text: str) -> str:
    """Text that a spreadsheet shows as it is: an apostrophe goes before a would-be formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The inverse of ``guarded``."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


class TableWriter:
    """Appends frames with the same columns to a file, in the format that its suffix names."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sink: Any = None

    def append(self, frame: pd.DataFrame) -> None:
        if self._path.suffix == ".parquet":
            self._append_parquet(frame)
            return
        first = self._sink is None
        if first:
            self._sink = self._path.open("wb")
        write_csv(frame, self._sink, header=first)

    def close(self) -> None:
        if self._sink is not None:
            self._sink.close()

    def _append_parquet(self, frame: pd.DataFrame) -> None:
        from pyarrow.parquet import ParquetWriter

        table = pa.table({str(name): _plain(_array(column)) for name, column in frame.items()})
        if self._sink is None:
            repeating = [f.name for f in table.schema if not pa.types.is_floating(f.type)]
            self._sink = ParquetWriter(self._path, table.schema, use_dictionary=repeating)
        self._sink.write_table(table.cast(self._sink.schema))


def write_csv(frame: pd.DataFrame, file: BinaryIO, *, header: bool = True) -> None:
    """Write UTF-8 CSV, with every digit of each number, and an empty cell for a missing one."""
    names = [guarded(str(name)) for name in frame.columns]
    if header:
        line = io.StringIO()
        csv.writer(line).writerow(names)
        file.write(line.getvalue().removesuffix("\r\n").encode() + b"\n")
    arrays, quoting = [], "none"
    for _, column in frame.items():
        array = _array(column)
        if pa.types.is_dictionary(array.type):
            texts = [guarded(text) for text in array.dictionary.to_pylist()]
            quoting = "needed" if any(map(_NEEDS_QUOTES.search, texts)) else quoting
            array = pa.array(texts, pa.string()).take(array.indices)
        arrays.append(array)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)

    def text(batch: pa.RecordBatch) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, sink, options)
        return sink.getvalue()

    # Spelling out numbers is nearly all the work, and Arrow does it outside the interpreter lock.
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        file.writelines(pool.map(text, pa.table(arrays, names=names).to_batches(_BATCH_ROWS)))


def read_table(path: Path) -> pd.DataFrame:
    """A table that ``TableWriter`` wrote."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    frame = pd.read_csv(
        path,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
    )
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column.dtype):
            changed = {t: unguarded(t) for t in column.dropna().unique() if str(t)[0] == "'"}
            frame[name] = column.replace(changed) if changed else column
    return frame.rename(columns=unguarded)


def _array(column: pd.Series) -> pa.Array:
    """Numbers as they are, with null for NaN; all else as a dictionary of text."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return pa.array(column.to_numpy(), from_pandas=True)
    codes, values = pd.factorize(column)
    texts = pa.array([str(value) for value in values], pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts)


def _plain(array: pa.Array) -> pa.Array:
    return pc.cast(array, pa.string()) if pa.types.is_dictionary(array.type) else array
