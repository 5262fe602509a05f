"""The data files of statistics packages: Stata, SPSS, SAS and R."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield.readers import _limits
from normfield.readers._notes import add_note, named
from normfield.readers.formats._raw import Cells, from_frame


def read_stata(path: Path) -> Cells:
    """A ``.dta`` file."""
    with _failure_named(path, "Stata"), pd.read_stata(path, iterator=True) as reader:
        _limits.check_table(1, len(reader.variable_labels()), path)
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


def read_sas_or_spss(path: Path, kind: str) -> Cells:
    """A ``sav``, ``sas7bdat`` or ``xport`` file. Values declared as missing are missing."""
    package = "SPSS" if kind == "sav" else "SAS"
    reader = getattr(_optional("pyreadstat", path, package), f"read_{kind}")
    with _failure_named(path, package):
        _, layout = reader(str(path), metadataonly=True)
        _limits.check_table(layout.number_rows or 1, layout.number_columns, path)
        frame, layout = reader(str(path))
    return from_frame(_labelled(frame, layout.variable_value_labels, path))


def read_r(path: Path, wanted: str | None) -> Cells:
    """The data frame of an RDS file, or one of those in an RData file."""
    rdata = _optional("rdata", path, "R")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s"),
    }
    with _failure_named(path, "R"):
        contents = rdata.conversion.convert(rdata.parser.parse_file(path), classes)
    objects = contents if isinstance(contents, dict) else {"": contents}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise InputError(f"'{path}' holds no data frame. In R, save as.data.frame(x) instead.")
    if wanted is not None and wanted not in frames:
        raise InputError(f"'{path}' has no data frame '{wanted}'. {suggestion(wanted, frames)}")
    if wanted is None and len(frames) > 1:
        raise InputError(
            f"'{path}' holds the data frames {listing(frames)}. "
            f"To choose, write '{path.name}#{min(frames)}'."
        )
    frame = frames[wanted or min(frames)]
    _limits.check_table(len(frame), frame.shape[1], path)
    return from_frame(frame)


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


def _optional(module: str, path: Path, package: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"'{path}' is a file of {package}. To read it, run: pip install 'normfield[formats]'. "
            "Or export it as CSV."
        ) from None


@contextmanager
def _failure_named(path: Path, package: str) -> Iterator[None]:
    """These libraries raise errors of any type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"'{path}' is a file of {package} that is damaged or cannot be read ({error}). "
            "Copy it again, or export it as CSV."
        ) from None
