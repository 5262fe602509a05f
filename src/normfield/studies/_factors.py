"""The factors of a study's grids, as columns of its tables."""

import json
from collections import defaultdict
from typing import Any

import pandas as pd

from normfield.studies._study import Study


def with_factors(table: pd.DataFrame, study: Study, after: str | None = None) -> pd.DataFrame:
    """The table with the column ``grid`` and one for each factor, empty for other scenarios.

    A factor whose name the table already uses, such as ``pattern``, becomes ``design.pattern``.

    Args:
        after: The column that they follow; by default the last.
    """
    scenarios = study.section["scenarios"]
    cells = {name: e for name, e in scenarios.items() if "cell_of" in e and study.replicates(name)}
    if not cells or "scenario" not in table:
        return table
    factors: dict[str, dict[str, Any]] = defaultdict(dict)
    for scenario, entry in cells.items():
        for name, level in ({"grid": entry["cell_of"]} | entry["factors"]).items():
            factors[name][scenario] = level
    table = table.copy()
    place = list(table).index(after) + 1 if after else table.shape[1]
    for offset, (name, levels) in enumerate(factors.items()):
        column = _column(pd.Series(levels, dtype=object)).reindex(table["scenario"])
        table.insert(place + offset, f"design.{name}" if name in table else name, column.array)
    return table


def _column(levels: pd.Series) -> pd.Series:
    """Numbers if all the levels are numbers, and otherwise text."""
    if all(type(level) is int for level in levels):
        return levels.astype("Int64")
    if all(type(level) in (int, float) for level in levels):
        return levels.astype(float)
    return levels.map(_text).astype("category")


def _text(level: Any) -> str:
    return level if isinstance(level, str) else json.dumps(level)
