"""The data frames in R's files: RDS and RData."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield.readers import _limits
from normfield.readers.formats._library import failure_named, optional
from normfield.readers.formats._raw import Cells, from_frame


def read_r(path: Path, wanted: str | None) -> Cells:
    """The data frame of an RDS file, or one of those in an RData file."""
    rdata = optional("rdata", path, "R")
    usual = rdata.conversion.DEFAULT_CLASS_MAP
    classes = {
        **usual,
        "data.frame": lambda columns, about: usual["data.frame"](_flattened(columns), about),
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s"),
    }
    with failure_named(path, "R"):
        parsed = rdata.parser.parse_file(path)
        parsed = replace(parsed, object=_without_functions(parsed.object))
        contents = rdata.conversion.convert(parsed, classes)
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


def _without_functions(objects: Any) -> Any:
    """A workspace's chain of objects without its functions, which rdata cannot convert."""
    if objects.info.type.name != "LIST":
        return objects
    first, rest = objects.value[0], _without_functions(objects.value[1])
    return rest if first.info.type.name == "CLO" else replace(objects, value=(first, rest))


def _flattened(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A data frame's columns. A matrix or a frame among them is spread out, as R prints it."""
    flat = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 1) != 2:
            flat[name] = column
            continue
        parts = column.to_pandas() if hasattr(column, "to_pandas") else pd.DataFrame(column)
        for part, values in parts.items():
            suffix = part + 1 if isinstance(part, int) else part
            flat[name if parts.shape[1] == 1 else f"{name}.{suffix}"] = values.array
    return flat
