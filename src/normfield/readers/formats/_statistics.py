"""The data files of statistics packages: Stata, SPSS and SAS."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

from normfield.readers import _limits
from normfield.readers._notes import add_note, named
from normfield.readers.formats._encoding import DAMAGE, as_utf8
from normfield.readers.formats._library import failure_named, optional
from normfield.readers.formats._raw import Cells, Outline, from_frame

_PACKAGES = {"sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_BYTES = "ISO-8859-1"  # In this encoding each byte is a character, so any text can be read.


def read_stata(path: Path) -> Cells:
    """A ``.dta`` file."""
    with failure_named(path, "Stata"), pd.read_stata(path, iterator=True) as reader:
        _limits.check_table(*_stata_shape(reader), path)
        codes = reader.read(convert_categoricals=False)
        if not reader.value_labels():
            return from_frame(codes)
    # pandas tells which variable has which labels only by applying them.
    labels = {}
    for name in codes.select_dtypes(["integer", "floating"]):
        if (codes[name].dropna() % 1 == 0).all():
            try:
                with warnings.catch_warnings(action="ignore"):
                    shown = pd.read_stata(path, columns=[name])[name]
            except ValueError:  # Two codes have one label.
                continue
            labels[name] = {
                code: text
                for code, text in zip(codes[name], shown, strict=True)
                if isinstance(text, str)
            }
    return from_frame(_labelled(codes, labels, path))


def outline_stata(path: Path) -> Outline:
    """The names, the first cells and the number of rows of a ``.dta`` file."""
    with failure_named(path, "Stata"), pd.read_stata(path, iterator=True) as reader:
        rows, _ = _stata_shape(reader)
        first = reader.read(Outline.FIRST, convert_categoricals=False, convert_dates=False)
        return Outline(list(first), list(map(str, first.iloc[:, 0])), rows)


def _stata_shape(reader: Any) -> tuple[int, int]:
    columns = len(reader.variable_labels())
    return getattr(reader, "_nobs", 1), columns  # pandas has no public count of the rows.


def outline_sas_or_spss(path: Path, kind: str) -> Outline:
    """The same for a file of SAS or SPSS."""
    package = _PACKAGES[kind]
    reader = getattr(optional("pyreadstat", path, package), f"read_{kind}")
    with failure_named(path, package):
        read = partial(reader, str(path), encoding=_BYTES)
        layout = read(metadataonly=True)[1]
        first = read(usecols=layout.column_names[:1], row_limit=Outline.FIRST)[0]
    return Outline(layout.column_names, list(map(str, first.iloc[:, 0])), _rows(layout, path))


def _rows(layout: Any, path: Path) -> int:
    """A transport file does not count its rows, but they are of one width, after its header."""
    if layout.number_rows is not None:
        return layout.number_rows
    with path.open("rb") as file:
        head = file.read(400 * layout.number_columns + 2000)
    start = head.find(b"HEADER RECORD*******OBS")
    width = sum(layout.variable_storage_width.values())
    padded = path.stat().st_size - start - 80  # To a multiple of 80 bytes.
    return (padded - 80) // width + 1 if start >= 0 else 1


def read_sas_or_spss(path: Path, kind: str, encoding: str | None) -> Cells:
    """A ``sav``, ``por``, ``sas7bdat`` or ``xport`` file. Declared missing values are missing.

    Args:
        encoding: That of the text, if the file names none, or one that the text is not in.
    """
    package = _PACKAGES[kind]
    library = optional("pyreadstat", path, package)

    def read(**options: Any) -> pd.DataFrame:
        reader = partial(getattr(library, f"read_{kind}"), str(path), **options)
        _, layout = reader(metadataonly=True)
        _limits.check_table(_rows(layout, path), layout.number_columns, path)
        formats = {*filter(None, layout.original_variable_types.values())}
        frame, layout = reader(
            extra_date_formats=_among(formats, sas_date_formats),
            extra_datetime_formats=_among(formats, sas_datetime_formats),
        )
        return _labelled(frame, layout.variable_value_labels, path)

    with failure_named(path, package):
        try:
            return from_frame(read())
        except (UnicodeError, library.ReadstatError):
            return _recoded(read(encoding=_BYTES), encoding, path)


def _among(formats: set[str], names: Collection[str]) -> list[str]:
    """The formats, such as ``MONYY7.``, that have one of these names."""
    return [written for written in formats if written.rstrip("0123456789.") in names]


def _recoded(frame: pd.DataFrame, encoding: str | None, path: Path) -> Cells:
    """The cells of a frame whose characters stand for bytes, decoded as a text file's would be."""
    texts = frame.select_dtypes(["object", "str"])
    cells = [*frame, *(cell for name in texts for cell in texts[name].dropna().unique())]
    foreign = sorted({cell for cell in cells if isinstance(cell, str) and not cell.isascii()})
    decoded = as_utf8("\x1e".join(foreign).encode("latin-1"), encoding, path).decode()
    meaning = dict(zip(foreign, decoded.split("\x1e"), strict=False))
    damaged = [cell for cell, text in meaning.items() if DAMAGE in text]
    faults = {
        position: f"'{path}' has a stray byte in the column '{name}'. Mend it, or give --encoding."
        for position, name in enumerate(frame)
        if frame[name].isin(damaged).any()
    }
    return replace(from_frame(frame.replace(meaning).rename(columns=meaning)), faults=faults)


def _labelled(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], path: Path
) -> pd.DataFrame:
    """Labels in place of codes, in the columns where every value has one."""
    texts, partly = {}, []
    for name, meaning in labels.items():
        has_label = frame[name].dropna().isin(list(meaning))
        if has_label.all():
            texts[name] = frame[name].map(meaning)
        elif has_label.any():
            partly.append(name)
    if partly:
        add_note(
            f"'{path}': only some values of {named(partly)} have labels, so their numbers were "
            "read. If those values mean 'missing', declare them so."
        )
    return pd.DataFrame({name: texts.get(name, column) for name, column in frame.items()})
