"""Long tables, with a row for each visit and region, turned wide."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.atlas import identify, measure_of
from normfield.readers import _limits
from normfield.readers._cells import label, recode
from normfield.readers._columns import SESSION_NAMES, find, first_matching, matching
from normfield.readers._ids import subject_columns
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table, numeric
from normfield.readers._time import time_columns

_REGION_NAMES = (
    r"(region|roi|structure|struct|parcel|location|loc|component)(name|id|label)?",
    r"label|variable|feature|name",
)
_VALUE_NAMES = (r"values?|measurement|observed|weight|y",)


def widen(table: Table, recipe: Recipe) -> Table:
    """A long table with a column for each region; any other table as it is."""
    layout = _layout(table, recipe)
    if layout is None:
        return table
    region, values = layout
    keys, frame = _visit_columns(table, recipe), table.frame
    for needed in (keys[0], region):
        if (nameless := frame[needed].isna()).any():
            add_note(
                f"'{table.name}': set aside {count(nameless.sum(), 'row')} with no '{needed}' "
                f"(line {listing(frame.index[nameless])})."
            )
            table = table.holding(frame := frame[~nameless])
    if frame.empty:
        raise InputError(f"No row of '{table.name}' has both a '{keys[0]}' and a '{region}'.")
    ids = frame[keys[0]]
    naming = [*matching("hemi(sphere)?|side", frame)[:1], region]
    naming += [c for c in matching("measure|metric", frame)[:1] if c not in values]
    table.require_sound([*keys, *naming])
    row, first_rows, visits = _numbered(frame, keys)
    column, names = _region_names(frame, naming)
    _limits.check_cohort(len(first_rows), len(names))
    wide = []
    for value in values:
        grid = _spread(table.name, ids, numeric(table, value), row, column, names)
        headings = [_with_measure(name, value, several=len(values) > 1) for name in names]
        wide.append(pd.DataFrame(grid, frame.index[first_rows], headings, copy=False))
    rest = _per_visit(table, ids, [c for c in frame if c not in naming + values + keys], row)
    rest = pd.concat([rest, visits], axis=1)
    regions = tuple(name for part in wide for name in part)
    rest = rest.drop(columns=[c for c in regions if c in rest]).set_axis(wide[0].index)
    return replace(table, frame=pd.concat([rest, *wide], axis=1), regions=regions)


def may_be_long(columns: Sequence[str], recipe: Recipe) -> bool:
    """Whether a table with these headings could be long."""
    return bool(recipe.region_column or first_matching(_REGION_NAMES, columns))


def _layout(table: Table, recipe: Recipe) -> tuple[str, list[str]] | None:
    """The column of region names and those of values, if the table is long."""
    frame = table.frame
    asked = find(recipe.region_column, frame) if recipe.region_column else None
    region = asked or next(iter(first_matching(_REGION_NAMES, frame)), None)
    if region is None or recipe.images:
        return None
    if not asked:
        regions = [known for known in map(identify, frame) if known]
        if len(regions) > 2 or any(not known.affix for known in regions):
            return None
        # In a wide table, "region" may be where a subject lives: it does not vary within a visit.
        keys = _visit_columns(table, recipe)
        sample = frame[frame[keys[0]].isin(frame[keys[0]].iloc[:20])]
        if sample.groupby(keys, dropna=False)[region].nunique().max() < 2:
            return None
    others = [c for c in frame if c != region]
    if recipe.value_column and (value := find(recipe.value_column, others)):
        return region, [value]
    values = [c for c in others if measure_of(c) and c.isalpha()]
    values = values or first_matching(_VALUE_NAMES, others)
    if not values or (len(values) > 1 and not all(map(measure_of, values))):
        raise InputError(
            f"'{table.name}' has a row for each '{region}', but which of {listing(others)} holds "
            "the measurements is not clear. Name it with --value-column."
        )
    return region, values


def _visit_columns(table: Table, recipe: Recipe) -> list[str]:
    """The columns that tell visits apart, beginning with the subject's."""
    scans = matching("|".join([*SESSION_NAMES, "fsid"]), table.frame)
    columns = subject_columns(table, recipe) + scans + time_columns(table.frame, recipe)
    return list(dict.fromkeys(columns))


def _numbered(frame: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Each row's group, each group's first row, and its keys in their commonest spelling."""
    coded = {key: _codes(frame[key]) for key in keys}
    group = np.zeros(len(frame), dtype=int)
    for codes, distinct in coded.values():
        group = pd.factorize(group * (len(distinct) + 1) + codes + 1)[0]
    first = np.empty(group.max() + 1, dtype=int)
    first[group[::-1]] = np.arange(len(group))[::-1]
    spelt = {key: distinct.reindex(codes[first]).array for key, (codes, distinct) in coded.items()}
    return group, first, pd.DataFrame(spelt)


def _codes(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """A number for each cell, or -1, and the value of each number. Case makes no difference."""
    codes, distinct = pd.factorize(column, sort=True)
    if pd.api.types.is_numeric_dtype(column):
        return codes, pd.Series(distinct)
    rows = np.bincount(codes[codes >= 0], minlength=len(distinct))
    commonest: dict[str, int] = {}
    folded = [" ".join(label(cell).casefold().split()) for cell in distinct]
    for code in np.argsort(-rows, kind="stable"):
        commonest.setdefault(folded[code], code)
    return np.array([*map(commonest.get, folded), -1])[codes], pd.Series(distinct)


def _region_names(frame: pd.DataFrame, naming: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's column, and the columns' names: hemisphere, region and measure, joined."""
    group, _, spelt = _numbered(frame, naming)
    parts = [recode(spelt[column], label) for column in naming]
    names = ["_".join(filter(None, row)) for row in zip(*parts, strict=True)]
    if len(naming) > 1:  # A name that is complete in itself takes no hemisphere.
        own = parts[1] if matching("hemi(sphere)?|side", naming) else parts[0]
        names = [
            o if _is_complete(o) and not _is_complete(n) else n
            for o, n in zip(own, names, strict=True)
        ]
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return codes[group], list(distinct)


def _is_complete(name: str) -> bool:
    return (region := identify(name)) is not None and not region.affix


def _with_measure(name: str, value_column: str, several: bool) -> str:
    measure = measure_of(value_column)
    unsaid = identify(name) and measure_of(name) is None and measure not in (None, "thickness")
    return f"{name}_{measure}" if several or unsaid else name


def _spread(
    source: str,
    ids: pd.Series,
    values: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    names: list[str],
) -> np.ndarray:
    """(visits, regions) The values in their cells. No cell may be given two."""
    grid = np.full((row.max() + 1, len(names)), np.nan)
    given = np.flatnonzero(~np.isnan(values))
    grid[row[given], column[given]] = values[given]
    clashes = given[grid[row[given], column[given]] != values[given]]
    if len(clashes):
        raise InputError(
            f"'{source}' gives one visit and region different values {len(clashes):,} times: "
            f"see line {ids.index[clashes[0]]} ('{names[column[clashes[0]]]}'), and "
            f"{named(ids.iloc[clashes])}. Name the column that tells visits "
            "apart with --time, or remove the duplicates."
        )
    if repeats := len(given) - int(np.count_nonzero(~np.isnan(grid))):
        add_note(f"'{source}': merged {count(repeats, 'duplicate row')}.")
    return grid


def _per_visit(table: Table, ids: pd.Series, columns: list[str], row: np.ndarray) -> pd.DataFrame:
    """The other columns, a row a visit. A cell that differs between regions is left missing."""
    kept, varying = {}, []
    for name in columns:
        codes, distinct = _codes(table.frame[name])
        chosen = np.full(row.max() + 1, -1)
        np.maximum.at(chosen, row, codes)
        differs = (codes >= 0) & (codes != chosen[row])
        if differs.any():
            chosen[row[differs]] = -1
            varying.append(f"'{name}' ({named(ids[differs].unique())})")
        kept[name] = distinct.reindex(chosen).to_numpy()
    if varying:
        add_note(
            f"'{table.name}': rows of one visit conflict in {'; '.join(varying)}. "
            "Those covariate cells count as missing."
        )
    return pd.DataFrame(kept, index=range(row.max() + 1))
