"""The tables that a program reads and writes, as docs/methods.md describes them."""

import json
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from normfield._errors import listing, suggestion
from normfield.cohort import Cohort
from normfield.prediction import Prediction
from normfield.studies._contract import ContractError
from normfield.studies.normative._checks import OF_MAPS, OF_SUBJECTS, OF_VISITS
from normfield.studies.normative._simulate import Replicate

OUTPUTS = {
    "scores.csv": (("subject", "visit", "region"), (*OF_VISITS, "z_population")),
    "maps.csv": (("subject", "region"), OF_MAPS),
    "subjects.csv": (("subject",), OF_SUBJECTS),
}
"""For each file that a program may write: the columns that name a row, and those it may fill."""


def write_batch(folder: Path, options: Mapping[str, Any], seeds: Mapping[int, int]) -> None:
    """Write what the replicates share. An option that is not text is written as JSON."""
    folder.mkdir()
    rows = [(k, v if isinstance(v, str) else json.dumps(v)) for k, v in options.items()]
    _write(pd.DataFrame(rows, columns=["name", "value"]), folder / "options.csv")
    _write(pd.DataFrame(seeds.items(), columns=["replicate", "seed"]), folder / "replicates.csv")


def write_replicate(folder: Path, data: Replicate) -> None:
    """Write the subjects to fit, the subjects to predict, and the graph."""
    folder.mkdir()
    everyone, space = _long(data.everyone.cohort), data.graph
    _write(everyone[: len(data.reference.rows) * len(space)], folder / "reference.csv")
    _write(everyone, folder / "cohort.csv")
    pairs = np.empty((0, 2), int) if space.edges is None else space.edges
    edges = pd.DataFrame(np.array(space.names)[pairs], columns=["region", "neighbour"])
    _write(edges.assign(weight=1 if space.weights is None else space.weights), folder / "edges.csv")


def read_prediction(folder: Path, cohort: Cohort, name: str) -> Prediction:
    """The program's output, in any order of rows. A cell that it left out is NaN.

    Args:
        name: Who made it, as the subject of a sentence.
    """
    arrays: dict[str, Any] = {}
    for file, (keys, columns) in OUTPUTS.items():
        if not (folder / file).is_file():
            continue
        # An id or a region may be called NA, so only the columns of numbers have missing values.
        missing = dict.fromkeys(columns, ("", "NA", "NaN", "nan"))
        text = dict.fromkeys(("subject", "region"), str)
        table = pd.read_csv(folder / file, dtype=text, keep_default_na=False, na_values=missing)
        what = f"{name} wrote {file}"
        given = _given_columns(list(table), keys, columns, what)
        shape, places = _places(table, keys, cohort, what)
        for column in given:
            arrays[column] = np.full(shape, np.nan)
            arrays[column].flat[places] = pd.to_numeric(table[column])
    if "z_population" in arrays:
        arrays["distributions"] = {"z_population": _GivenScores(arrays.pop("z_population"))}
    return Prediction(**arrays)


class _GivenScores(NamedTuple):
    """A distribution that is known only by the z-scores of the cohort's own measurements."""

    z: np.ndarray

    def score(self, values: np.ndarray) -> np.ndarray:
        return self.z


def _long(cohort: Cohort) -> pd.DataFrame:
    """One row for each visit and region. A covariate gives way to a column of ours."""
    visits = pd.DataFrame({"subject": cohort.subject, "visit": cohort.visit, "time": cohort.time})
    if cohort.site is not None:
        visits["site"] = cohort.site
    others = cohort.covariates.drop(columns=[*visits, "region", "observed"], errors="ignore")
    visits = visits.join(others.reset_index(drop=True))
    table = visits.take(np.repeat(np.arange(len(cohort)), len(cohort.space)))
    return table.assign(
        region=np.tile(cohort.space.names, len(cohort)), observed=cohort.values.ravel()
    )


def _write(table: pd.DataFrame, path: Path) -> None:
    """By Arrow, which is several times quicker than pandas at this, and loses no digit."""
    import pyarrow
    from pyarrow import csv

    csv.write_csv(pyarrow.Table.from_pandas(table, preserve_index=False), path)


def _given_columns(
    header: Sequence[str], keys: Sequence[str], columns: Sequence[str], what: str
) -> list[str]:
    """The columns to take. Others are ignored, unless they look like a slip for one of these."""
    if absent := [key for key in keys if key not in header]:
        raise ContractError(f"{what} without the column {listing(absent)}.")
    unused = [column for column in columns if column not in header]
    for column in header:
        if column not in columns and get_close_matches(column.lower(), unused, cutoff=0.85):
            raise ContractError(f"{what} with the column '{column}'. {suggestion(column, unused)}")
    if len(unused) == len(columns):
        raise ContractError(f"{what} with none of the columns {listing(columns, most=8)}.")
    return [column for column in columns if column in header]


def _places(
    table: pd.DataFrame, keys: Sequence[str], cohort: Cohort, what: str
) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape of the table's arrays, and each row's flat position in them."""
    if "visit" in keys:
        units = pd.MultiIndex.from_arrays([cohort.subject, cohort.visit])
        places = units.get_indexer(pd.MultiIndex.from_frame(table[["subject", "visit"]]))
    else:
        units = pd.Index(cohort.subjects)
        places = units.get_indexer(table["subject"])
    shape: tuple[int, ...] = (len(units),)
    known = places >= 0
    if "region" in keys:
        regions = pd.Index(cohort.space.names).get_indexer(table["region"])
        shape, known = (len(units), len(cohort.space)), known & (regions >= 0)
        places = places * len(cohort.space) + regions
    faults = {"is not in cohort.csv": ~known, "is there twice": pd.Index(places).duplicated()}
    for wrong, rows in faults.items():
        if rows.any():
            row = table[list(keys)].iloc[int(np.argmax(rows))]
            named = ", ".join(f"{key} {value}" for key, value in row.items())
            raise ContractError(f"{what} with a row ({named}) that {wrong}.")
    return shape, places
